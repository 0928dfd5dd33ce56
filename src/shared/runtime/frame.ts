// What a call knows about the fiber that makes it. Async context slows every `await` on the thread, so it is switched
// on only while some fiber needs a frame, and off again soon after.

import type { AsyncStorage, Timer } from "../host/host.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";

/** Something that cancels the waits made under it, by being one more case of each. */
export interface Canceler {
  readonly heap: Heap;
  readonly address: number;
  /** Whether a wait that starts now must fail. */
  readonly canceling: boolean;
  /** When it will be cancelled at the latest, on `performance.now()`'s clock. Reading `canceling` enforces it. */
  readonly deadline: number;
  /** As any `offer`: decides the node's waiter if cancelled, and queues the node if not. */
  offerCancel(node: number): boolean;
  /** Calls `listener` on cancellation. For waits in another heap, which cannot hold our node. */
  readonly signal: AbortSignal;
  canceledError(): Error;
}

export interface Frame {
  /** The scope that the code runs under, for spawns to join. */
  readonly scope: Canceler | undefined;
  /** The same, unless shielded. */
  readonly canceler: Canceler | undefined;
  /** Set in a fiber on the main thread: parked, it holds the process no more than one on any other thread. */
  readonly background: boolean;
  /** The same for all frames of one fiber. */
  readonly fiber: number;
}

const LINGER_MS = 50;

let storage: AsyncStorage<Frame | undefined> | undefined;
let enabled = false;
let users = 0;
let switchOff: Timer | undefined;

export function currentFrame(): Frame | undefined {
  return enabled ? storage?.getStore() : undefined;
}

/** Runs `body`, and all that it awaits, in `frame`. A frame must be kept by `retainFrames` for as long as it matters. */
export function inFrame<R>(frame: Frame | undefined, body: () => R): R {
  // Even while switched off, newer hosts carry an old frame along, and `body` must not inherit that.
  return storage !== undefined && (enabled || storage.getStore() !== undefined) ? storage.run(frame, body) : body();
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
    LINGER_MS,
    false,
  );
}
