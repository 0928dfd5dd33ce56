// These functions capture, read and extend stack traces. An error may be a user's, so none of them trusts `stack`.

import { CanceledError, MillraceError } from "./errors.js";

const LONGEST_STACK = 16_384;

let spareErrorClass: (() => ErrorConstructor) | undefined;
let tracer: ErrorConstructor | undefined;

/** Says where to get an `Error` class whose settings can be changed, should this realm's own be frozen. */
export function traceWithSpare(source: (() => ErrorConstructor) | undefined): void {
  spareErrorClass = source;
}

function tracingClass(): ErrorConstructor {
  tracer ??= (Object.isFrozen(Error) && spareErrorClass?.()) || Error;
  return tracer;
}

function withFrames<E>(frames: number | undefined, make: () => E): E {
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, "stackTraceLimit", frames);
  try {
    return make();
  } finally {
    Reflect.set(Error, "stackTraceLimit", limit);
  }
}

/** Records the call stack. The cost is in the frames; turning them into text is put off until `stack` is read. */
export function traceHere(frames: number): Error {
  const Tracer = tracingClass();
  const limit = Tracer.stackTraceLimit;
  Reflect.set(Tracer, "stackTraceLimit", frames);
  const trace = new Tracer();
  Reflect.set(Tracer, "stackTraceLimit", limit);
  return trace;
}

const frameless = new WeakSet<Error>();

/**
 * Makes an error without frames. That is for one that arises from a timer or from mail, where every frame is this
 * package's own. Frames cost several times as much as all else that it takes to end a wait.
 */
export function untraced<E extends Error>(make: () => E): E {
  const error = withFrames(0, make);
  if (wantsAwaiters(error)) frameless.add(error);
  return error;
}

/** Makes an error whose stack the caller is about to replace. */
export function stackless(make: () => Error): Error {
  return withFrames(undefined, make);
}

/** This finds the URL in a line of a stack trace, in the form of any browser. */
const FRAME_URL = /(?:^|[@( ])([a-z][\w+.-]*:\/\/.*):\d+:\d+\)?$/;

/**
 * Returns the file of each frame on the call stack, as a path or a URL, starting with this package's own. These are the
 * files that run, whatever a source map says. The engine is asked for them, because in the text of a stack a path with
 * spaces or parentheses cannot be told from a function's name.
 */
export function callingFiles(frames: number): string[] {
  const Tracer = tracingClass();
  const prepare = Tracer.prepareStackTrace;
  Reflect.set(Tracer, "prepareStackTrace", (_error: Error, sites: NodeJS.CallSite[]) =>
    // Deno applies source maps to the file's name, but not to the script's.
    sites.map((site) => site.getScriptNameOrSourceURL?.() ?? site.getFileName()),
  );
  try {
    const stack: unknown = traceHere(frames).stack;
    // Firefox and Safari give only the text.
    const files = Array.isArray(stack) ? stack : `${stack}`.split("\n").map((line) => FRAME_URL.exec(line)?.[1]);
    return files.filter((file) => typeof file === "string");
  } finally {
    Reflect.set(Tracer, "prepareStackTrace", prepare);
  }
}

/** Returns an error's stack, if it has one that can be read. */
export function stackOf(error: unknown): string | undefined {
  try {
    const stack = error instanceof Error ? error.stack : undefined;
    return typeof stack === "string" ? stack : undefined;
  } catch {
    return undefined;
  }
}

/** Adds lines to an error's stack, if it has one that can be changed. */
export function extendStack(error: unknown, lines: string): void {
  const stack = stackOf(error);
  if (stack !== undefined && stack.length <= LONGEST_STACK) replaceStack(error, `${stack}\n${lines}`);
}

export function replaceStack(error: unknown, stack: string): void {
  Reflect.defineProperty(error as Error, "stack", { value: stack, writable: true, configurable: true });
}

const AWAITING_FRAME = /^ +at async .*/gm;

/** Says whether `throwToAwaiters` adds to an error. A cancellation is never reported, and many calls share it. */
export function wantsAwaiters(error: unknown): boolean {
  return error instanceof MillraceError && !(error instanceof CanceledError);
}

/**
 * Throws `error`. If it is this package's, its stack gains the frames that await this function's promise. An error that
 * is made when a timer fires or mail arrives has no frame of the user's, and to trace every call would slow them all.
 */
export async function throwToAwaiters(error: unknown): Promise<never> {
  if (!wantsAwaiters(error)) throw error;
  // It takes two steps for a promise that is resolved with this function's to be chained to it.
  await undefined;
  await undefined;
  if (frameless.delete(error as Error) && "captureStackTrace" in Error && !Object.isFrozen(Error)) {
    // These frames are all that it has, so they need not be turned into text until somebody reads them.
    Error.captureStackTrace(error as Error, throwToAwaiters);
    throw error;
  }
  // The first two frames are those of `traceHere` and of this function.
  const frames = String(traceHere(Error.stackTraceLimit + 2).stack).match(AWAITING_FRAME);
  if (frames !== null) extendStack(error, frames.join("\n"));
  throw error;
}
