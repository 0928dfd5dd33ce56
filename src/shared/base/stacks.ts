// These functions capture, read and extend stack traces. An error may be a user's, so none of them trusts `stack`.

const LONGEST_STACK = 16_384;

/** Records the call stack. The cost is in the frames; turning them into text is put off until `stack` is read. */
export function traceHere(frames: number): Error {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = frames;
  const trace = new Error();
  Error.stackTraceLimit = limit;
  return trace;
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
  if (stack === undefined || stack.length > LONGEST_STACK) return;
  Reflect.defineProperty(error as Error, "stack", { value: `${stack}\n${lines}`, writable: true, configurable: true });
}
