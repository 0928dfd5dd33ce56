// These are the small parts that the calls of `millrace/nats` wait with.

import { TimeoutError, type WaitOptions } from "millrace";
import { runtime } from "./runtime.js";
import { FIRST_BACKOFF_MS, LONGEST_BACKOFF_MS, LONGEST_MS } from "./tuning.js";

export function ignore(): void {}

/** Calls `task` after any number of milliseconds, `Infinity` included. Returns what stops that. */
export function alarm(ms: number, task: () => void): () => void {
  if (ms === Number.POSITIVE_INFINITY) return ignore;
  const end = performance.now() + ms;
  const look = (): void => {
    const left = end - performance.now();
    if (left > 0) timer = setTimeout(look, Math.min(Math.ceil(left), LONGEST_MS));
    else task();
  };
  let timer = setTimeout(look, Math.min(ms, LONGEST_MS));
  return () => clearTimeout(timer);
}

/** Does the same for a limit of our own, which counts no time in which the process is paused. */
export function grace(ms: number, task: () => void): () => void {
  return ms === Number.POSITIVE_INFINITY ? ignore : runtime.patientTimer(task, ms, true).cancel;
}

/** This is such a limit for one call. Its signal aborts when the time is over, or when the caller's own signal does. */
export class Grace extends AbortController {
  isOver = false;
  private readonly stops: (() => void)[];

  constructor(ms: number, signal: AbortSignal | undefined) {
    super();
    const end = (): void => {
      this.isOver = true;
      this.abort(null);
    };
    this.stops = [grace(ms, end), signal ? runtime.onAbort(signal, () => this.abort(null)) : ignore];
    if (signal?.aborted) this.abort(null);
  }

  stop(): void {
    for (const stop of this.stops) stop();
  }
}

/** Returns how long to pause after so many failures in a row. Chance keeps many processes from trying in step. */
export function backoff(failures: number): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** (failures - 1), LONGEST_BACKOFF_MS) * (0.5 + Math.random() / 2);
}

/** Lets calls wait for the next time that something happens. */
export class Wakeup {
  /** A caller that reads this before it looks at the state can tell whether it has missed a wake-up since. */
  count = 0;
  private readonly waiters = new Set<() => void>();

  /** Resolves at the next wake-up, after `ms`, or when the signal aborts. It never rejects. */
  wait(ms = Number.POSITIVE_INFINITY, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const end = (): void => {
        this.waiters.delete(end);
        stopAlarm();
        stopListening?.();
        resolve();
      };
      const stopAlarm = alarm(ms, end);
      const stopListening = signal && runtime.onAbort(signal, end);
      this.waiters.add(end);
    });
  }

  /** Resolves once `condition` holds at a wake-up, or after `ms`. */
  async until(condition: () => boolean, ms = Number.POSITIVE_INFINITY): Promise<void> {
    const end = performance.now() + ms;
    while (!condition() && performance.now() < end) await this.wait(end - performance.now());
  }

  wake(): void {
    this.count++;
    for (const end of this.waiters) end();
  }
}

/**
 * Calls `end` when a wait's time is up, its signal aborts or the calling fiber is cancelled, with what the wait should
 * throw. Returns what stops that. The caller has passed the options through `checkCall`.
 */
export function watch(options: WaitOptions | undefined, what: string, end: (reason: unknown) => void): () => void {
  const { signal, timeout } = options ?? {};
  const canceler = runtime.currentFrame()?.canceler;
  if (signal === undefined && timeout === undefined && canceler === undefined) return ignore;
  let isListening = false;
  const cancel = (): void => {
    // The caller has yet to be given what stops this, so a cancellation that has just come is told a moment later.
    if (isListening) end(canceler?.canceledError());
    else queueMicrotask(() => isListening && cancel());
  };
  const stops = [
    signal && runtime.onAbort(signal, () => end(signal.reason)),
    canceler && runtime.onCancel(canceler, cancel),
    timeout === undefined
      ? undefined
      : alarm(timeout, () => end(new TimeoutError(`${what} timed out after ${timeout} ms`))),
  ];
  isListening = true;
  return () => {
    isListening = false;
    for (const stop of stops) stop?.();
  };
}
