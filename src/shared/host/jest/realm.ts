// Jest runs each test file in a realm of its own, with a stand-in for `process` and a fresh copy of this package. The
// files of one process run one after another, and nothing tells a copy that its file is over. So each copy ends the
// threads of the one before it, or a long run would keep a heap and a supervisor for every file.

/** This is the realm whose copies of the package are in use, and what ends them. Node's own global object holds it. */
interface Tenancy {
  realm: object;
  cleanUps: (() => void)[];
}

const TENANCY = Symbol.for("millrace.jest");

/** This is true in the realm of a Jest test file. */
export const inJest: boolean = Symbol.for("jest-native-promise") in globalThis && !(process.abort instanceof Function);

function realGlobal(): typeof globalThis {
  return process.getBuiltinModule("node:vm").runInThisContext("globalThis");
}

/** Returns Node's own `process`. Jest's stand-in hears none of its events. */
export function realProcess(): NodeJS.Process {
  return inJest ? realGlobal().process : process;
}

/** Under Jest, calls `cleanUp` when a later test file loads the package, and now cleans up after any earlier file. */
export function afterTestFile(cleanUp: () => void): void {
  if (!inJest) return;
  const holder = realGlobal() as { [TENANCY]?: Tenancy };
  if (holder[TENANCY]?.realm !== globalThis) {
    for (const earlier of holder[TENANCY]?.cleanUps ?? []) earlier();
    holder[TENANCY] = { realm: globalThis, cleanUps: [] };
  }
  holder[TENANCY].cleanUps.push(cleanUp);
}

/** A port makes its messages in Node's own realm, where a shared buffer is no instance of the test's class. */
export function adoptBuffers(items: unknown[]): void {
  const { isSharedArrayBuffer } = process.getBuiltinModule("node:util").types;
  for (const item of items) if (isSharedArrayBuffer(item)) Object.setPrototypeOf(item, SharedArrayBuffer.prototype);
}
