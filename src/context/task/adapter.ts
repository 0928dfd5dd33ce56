// A stream, a fiber of a list, the making of an actor and a spawn with propagated stores are ordinary fibers whose
// function has been wrapped. A letter before the task's code names the wrapper, and `load` applies it on the thread
// that runs the fiber.

/** These letters are capitals, and those of `CodeKind` are not. */
export const enum AdapterKind {
  CONSTRUCT = "N",
  LIST = "L",
  STORES = "P",
  STREAM = "S",
}

/** Returns the part of a task's code that says which module it needs. */
export function moduleOf(code: string): string {
  return code.slice(code.search(/[a-z]/), code.indexOf("\n"));
}
