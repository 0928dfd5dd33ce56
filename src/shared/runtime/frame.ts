// A frame is what a call knows about the fiber that makes it, and it travels in async context. That slows every `await`
// on the thread, so it is switched on only while some fiber needs a frame, and off again soon after.

import { ASYNC_CONTEXT_LINGER_MS } from "../base/tuning.js";
import type { AsyncStorage, Timer } from "../host/clock.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";

/** A canceler cancels the waits that are made under it, by being one more case of each. */
export interface Canceler {
  readonly heap: Heap;
  readonly address: number;
  /** This is true if a wait that starts now must fail. */
  readonly canceling: boolean;
  /** It will be cancelled by this time, on `host.now()`'s clock. Reading `canceling` enforces that. */
  readonly deadline: number;
  /** Decides the node's waiter and returns true if it is cancelled, and queues the node if not. */
  offerCancel(node: number): boolean;
  /** Keeps its object in the heap until `letGo`, even if it ends. A wait that has a node there needs that. */
  hold(): void;
  letGo(): void;
  /** This aborts on cancellation. It serves waits in another heap, whose nodes cannot be queued in this one. */
  readonly signal: AbortSignal;
  canceledError(): Error;
}

export interface Frame {
  /** The code runs under this scope, and its spawns join it. */
  readonly scope: Canceler | undefined;
  /** This is the same as `scope`, except under `shield`, where there is none. */
  readonly canceler: Canceler | undefined;
  /**
   * This is true in a fiber on the main thread. While that is parked it holds the process no more than one on any other
   * thread.
   */
  readonly background: boolean;
  /** This is the fiber's id, which all its frames share. */
  readonly fiber: number;
}

let storage: AsyncStorage<Frame | undefined> | undefined;
let enabled = false;
let users = 0;
let switchOff: Timer | undefined;

export function currentFrame(): Frame | undefined {
  return enabled ? storage?.getStore() : undefined;
}

/**
 * Runs `body`, and all that it awaits, in `frame`. The caller keeps async context on, with `retainFrames`, for as long
 * as the frame matters.
 */
export function inFrame<R>(frame: Frame | undefined, body: () => R): R {
  // Even while switched off, newer hosts carry an old frame along, and `body` must not inherit that.
  return storage !== undefined && (enabled || storage.getStore() !== undefined) ? storage.run(frame, body) : body();
}

/** Runs `body` out of the reach of the present frame's cancellation. */
export function shielded<R>(body: () => R): R {
  const frame = currentFrame();
  return frame === undefined ? body() : inFrame({ ...frame, canceler: undefined }, body);
}

export function retainFrames(): void {
  storage ??= host.asyncStorage();
  enabled = true;
  users++;
}

export function releaseFrames(): void {
  if (--users > 0 || switchOff !== undefined) return;
  switchOff = host.timer(
    () => {
      switchOff = undefined;
      enabled = users > 0;
      if (!enabled) storage?.disable();
    },
    ASYNC_CONTEXT_LINGER_MS,
    false,
  );
}
