// Node can ask the engine what an object is, without the thrown error that a failed test costs in plain JavaScript.

let types: typeof import("node:util/types") | undefined;

export function isCollection(value: object): boolean {
  types ??= process.getBuiltinModule("node:util").types;
  return types.isMap(value) || types.isSet(value) || types.isAnyArrayBuffer(value);
}
