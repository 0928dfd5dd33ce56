// Where the closure transform meets the runtime. Transformed code marks each function that it hands to anything that
// looks like an entry point, and the function stays what it was: only `taskOf` ever reads the mark.

import { CaptureError, DataCloneError } from "../../shared/base/errors.js";
import { portablePrototypes } from "../../shared/codec/format.js";
import { Handle } from "../../shared/runtime/handle.js";

/** @internal Variables by name, in the order in which the closure's maker takes them. */
export type Captured = Record<string, unknown>;

/** @internal One place in a program that hands over a function. The transform writes these. */
export interface Site {
  /** The module that holds the function's code, relative to `base`. */
  url: string;
  base: string;
  /** That module's export, which gives a maker of the function for each `Variant`. */
  name: string;
  /** A module to load first, which prepares the thread for `url`. */
  prelude?: string;
  /** Why the function cannot run on another thread. A site with a problem has no other field. */
  problem?: string;
  /** Ours: the task's code for each `Variant`, once worked out. */
  codes?: string[];
}

/** @internal */
export const enum Variant {
  /** The maker takes the captured variables. */
  PLAIN,
  /** After those it takes the imports: the spawner's where threads share that, and `undefined` for the worker's own. */
  SHARED_IMPORTS,
}

/** @internal */
export interface Mark {
  site: Site;
  variables: () => Captured;
  imports: (() => Captured) | undefined;
}

type Marker = (fn: unknown, site: Site, variables: Mark["variables"], imports: Mark["imports"]) => void;

/** Makes its argument the `this` of a subclass. */
function Borrowed(target: object): object {
  return target;
}

/** A private field on the user's function: as quick as a property, and nothing outside can tell that it is there. */
class Marked extends (Borrowed as unknown as new (target: object) => object) {
  #mark: Mark;

  constructor(fn: object, mark: Mark) {
    super(fn);
    this.#mark = mark;
  }

  static read(fn: object): Mark | undefined {
    return #mark in fn ? fn.#mark : undefined;
  }

  static write(fn: object, mark: Mark): void {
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
const markers = globalThis as { [MARKER]?: Marker };
/** Of another version of the package on this thread. */
const earlier = markers[MARKER];

markers[MARKER] = (fn, site, variables, imports) => {
  if (typeof fn === "function") Marked.write(fn, { site, variables, imports });
  earlier?.(fn, site, variables, imports);
};

/** @internal */
export const markOf: (fn: object) => Mark | undefined = Marked.read;

/** @internal The present values of a closure's variables. */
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
  if (value instanceof Handle || portablePrototypes.includes(Object.getPrototypeOf(value))) return true;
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
  // Several times quicker than spreading `Object.values`.
  // biome-ignore lint/suspicious/noPrototypeBuiltins: in a for-in loop, engines reduce this form of the test to nothing
  for (const name in captured) if (Object.prototype.hasOwnProperty.call(captured, name)) all.push(captured[name]);
  return all;
}

/** @internal Puts the variable's name into an error about one of those. `given` real arguments came before them. */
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
