// A compiler that turns an ES module into CommonJS marks its exports, so that they can be taken for a namespace again.

type Exports = Record<string, unknown>;

/** Returns what compiled code takes for the namespace of a CommonJS module. */
export function namespaceOf(exported: Exports | undefined): Exports {
  return exported?.__esModule ? exported : { ...exported, default: exported };
}
