// This is where the closure transform meets the runtime. Transformed code marks each function that it passes to
// anything that looks like an entry point. The function stays what it was, and only `taskOf` ever reads the mark.

import { CaptureError, DataCloneError } from "../../shared/base/errors.js";
import { currentRuntime } from "../../shared/runtime/current.js";

/** @internal These are a closure's variables by name, in the order in which its maker takes them. */
export type Captured = Record<string, unknown>;

/** @internal A site is one place in a program that passes a function to be spawned. The transform writes these. */
export interface ClosureSite {
  /** This is the module that holds the function's code, relative to `base`. */
  url: string;
  base: string;
  /** This export of that module gives a maker of the function for each `Variant`. */
  name: string;
  /** This module is loaded first, and prepares the thread for `url`. */
  prelude?: string;
  /** This says why the function cannot run on another thread. A site with a problem has no other field. */
  problem?: string;
  /** The runtime keeps the task's code for each `Variant` here, once it has worked it out. */
  codes?: string[];
}

/** @internal */
export const enum Variant {
  /** The maker takes the captured variables. */
  PLAIN,
  /**
   * After those it takes the imports. Each is the spawner's value if threads share that, and `undefined` if the worker
   * is to use its own.
   */
  SHARED_IMPORTS,
}

/** @internal */
export interface ClosureMark {
  site: ClosureSite;
  variables: () => Captured;
  imports: (() => Captured) | undefined;
}

type Marker = (
  fn: unknown,
  site: ClosureSite,
  variables: ClosureMark["variables"],
  imports: ClosureMark["imports"],
) => void;

/** Makes its argument the `this` of a subclass. */
function Borrowed(target: object): object {
  return target;
}

/**
 * The mark is a private field on the user's function. That is as quick as a property, and nothing outside can tell that
 * it is there.
 */
class Marked extends (Borrowed as unknown as new (target: object) => object) {
  #mark: ClosureMark;

  constructor(fn: object, mark: ClosureMark) {
    super(fn);
    this.#mark = mark;
  }

  static read(fn: object): ClosureMark | undefined {
    return #mark in fn ? fn.#mark : undefined;
  }

  static write(fn: object, mark: ClosureMark): void {
    if (#mark in fn) fn.#mark = mark;
    else {
      try {
        new Marked(fn, mark);
      } catch {
        // An engine may refuse a frozen function. That one goes as text, as it would without the transform.
      }
    }
  }
}

const MARKER = Symbol.for("millrace.closures");
/** A transformed file sets this global as it starts, even if it has no closure to mark. */
const TRANSFORMED = Symbol.for("millrace.transformed");

/** @internal Says whether the closure transform is known to be on. */
export function isTransformOn(): boolean {
  return TRANSFORMED in globalThis;
}

/** @internal Notes that the transform is on, on a thread that has learnt so from a task. */
export function noteTransformOn(): void {
  Reflect.set(globalThis, TRANSFORMED, true);
}

/**
 * @internal Sets the global function through which transformed code marks its closures. That code imports nothing of
 * ours.
 */
export function installClosureMarker(): void {
  const markers = globalThis as { [MARKER]?: Marker };
  // Another version of the package on this thread may have its own marker, which must go on working.
  const earlier = markers[MARKER];
  markers[MARKER] = (fn, site, variables, imports) => {
    if (typeof fn === "function") Marked.write(fn, { site, variables, imports });
    earlier?.(fn, site, variables, imports);
  };
}

/** @internal */
export const markOf: (fn: object) => ClosureMark | undefined = Marked.read;

/** @internal Returns the present values of a closure's variables. */
export function readVariables(read: () => Captured): Captured {
  try {
    return read();
  } catch (cause) {
    const advice = "A closure's variables are copied at the spawn, so declare them before it.";
    throw new CaptureError(`The spawned function uses a variable that has no value yet: ${cause}. ${advice}`, {
      cause,
    });
  }
}

function isShared(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  const { handles } = currentRuntime();
  if (handles.isHandle(value) || handles.portables.includes(Object.getPrototypeOf(value))) return true;
  // An engine without a compiler, as under `node --jitless`, has no WebAssembly.
  if (typeof WebAssembly === "object" && value instanceof WebAssembly.Memory) return isShared(value.buffer);
  return (ArrayBuffer.isView(value) ? value.buffer : value) instanceof SharedArrayBuffer;
}

/**
 * @internal Adds the imports to `captured` if any is a handle or shared memory. The worker's own import of such a
 * thing would be a second one, which nobody else uses.
 */
export function addSharedImports(captured: Captured, imports: Captured): Variant {
  if (!Object.values(imports).some(isShared)) return Variant.PLAIN;
  for (const [name, value] of Object.entries(imports)) captured[name] = isShared(value) ? value : undefined;
  return Variant.SHARED_IMPORTS;
}

/** @internal Captured values travel as further arguments, so that they take the same fast paths. */
export function withCaptured(args: unknown[], captured: Captured): unknown[] {
  const all = args.length === 0 ? [] : args.slice();
  // This loop is several times quicker than spreading `Object.values`.
  // biome-ignore lint/suspicious/noPrototypeBuiltins: in a for-in loop, engines reduce this form of the test to nothing
  for (const name in captured) if (Object.prototype.hasOwnProperty.call(captured, name)) all.push(captured[name]);
  return all;
}

/**
 * @internal Puts the variable's name into an error about a captured value. The call had `given` real arguments before
 * those values.
 */
export function nameCaptured(error: unknown, captured: Captured, given: number): unknown {
  const found = error instanceof DataCloneError ? /^arguments\[(\d+)\](.*)$/s.exec(error.message) : null;
  const name = found === null ? undefined : Object.keys(captured)[Number(found[1]) - given];
  if (found === null || name === undefined) return error;
  const advice = found[2].includes(" is a function,")
    ? " A function comes along only if it is imported, or declared in the same file and never reassigned."
    : "";
  return new DataCloneError(`The captured variable ${name}${found[2]}${advice}`);
}

/** @internal Adds the likely cause to the error of calling a method that one of the captured `names` does not have. */
export function explainLostMethod(error: unknown, names: string[]): unknown {
  const seen = error instanceof TypeError ? /^([^.\s]+)\.\S+ is not a function$/.exec(error.message)?.[1] : undefined;
  // A bundler may have added a number.
  const name = names.find((candidate) => candidate === seen || candidate === seen?.replace(/\d+$/, ""));
  if (name === undefined) return error;
  const { message, stack } = error as TypeError;
  const longer =
    `${message}. The captured variable ${name} is a copy, and an instance of a class is copied without its methods. ` +
    "Make the instance inside the spawned function.";
  return Object.assign(error as TypeError, { message: longer, stack: stack?.replace(message, () => longer) });
}
