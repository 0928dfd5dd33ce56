// These functions find a task among what `import()` gives. For CommonJS that is not the module's own object: the object
// is its default export, and only the names that the host could guess are beside it.

type Exports = Record<string, unknown>;

/** An export is a function, and the object of which a direct call would take it for a method. */
export interface Export {
  fn: (...args: unknown[]) => unknown;
  holder: object;
}

export function findExport(namespace: Exports, name: string): Export | undefined {
  const inner: Exports = Object(namespace.default);
  // A compiler marks the object in which it has put a default export. Otherwise a function is that export itself.
  const isInner =
    name === "default"
      ? Boolean(inner.__esModule && inner.default) || typeof inner !== "function"
      : namespace[name] === undefined || namespace[name] === inner[name];
  const holder = isInner ? inner : namespace;
  const fn = holder[name];
  return typeof fn === "function" ? { fn: fn as Export["fn"], holder } : undefined;
}

/** Returns the names under which `findExport` finds a function of the module's own. */
export function exportedNames(namespace: Exports): string[] {
  const names = new Set([namespace, Object(namespace.default)].flatMap(Object.keys));
  return [...names].filter((name) => findExport(namespace, name) !== undefined).sort();
}
