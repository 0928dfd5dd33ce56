// These functions start a worker by way of prologue.ts, which says why that is quicker.
//
// Node takes longer to start a worker than we take to get ready for one. So a worker may be started ahead of time, and
// waits for its launch. It must be taken before the event loop turns, or its first events could have been missed.

import type { Worker, WorkerOptions } from "node:worker_threads";
import type { ThreadOptions } from "../threads.js";
import { addressSpaceLeft } from "./address-space.js";
import { isNodeItself } from "./imitators.js";
import type { Launch, Waiting } from "./launch.js";
import { afterMicrotasks } from "./ticks.js";

/** The build puts the text of prologue.ts here. */
declare const __PROLOGUE__: string;

/** This is the runtime as the supervisor has compiled it. It is in shared memory, so that no launch copies it. */
let cachedData: Uint8Array | undefined;
let waiting: Waiting | undefined;

/** A worker that is started ahead of time has reserved no address space. */
function mayStartAhead(): boolean {
  return isNodeItself() && addressSpaceLeft() === Number.POSITIVE_INFINITY;
}

export function usesPrologue({ script }: ThreadOptions): boolean {
  return script.url === undefined && isNodeItself();
}

/** Starts a worker that will be the supervisor, if it can. */
export function startSupervisorAhead(options: WorkerOptions): Waiting | undefined {
  if (waiting !== undefined || !mayStartAhead()) return undefined;
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  try {
    return { id: "supervisor", worker: new Worker(__PROLOGUE__, { ...options, eval: true, workerData: {} }) };
  } catch {
    // The root tries again in the usual way, and reports the error.
    return undefined;
  }
}

/**
 * Keeps a worker for `takeWaiting`, and ends it if nobody has taken it once the microtasks are over. The runtime's poll
 * loop waits for them in the same way, so one that has been scheduled by now runs first.
 */
export function keepWaiting(started: Waiting): void {
  waiting = started;
  afterMicrotasks(() => {
    if (waiting !== started) return;
    waiting = undefined;
    started.worker.on("error", () => {}).terminate();
  });
}

/** Returns the worker that has been started for this very thread, if there is one, and sends it its launch. */
export function takeWaiting(thread: ThreadOptions, options: WorkerOptions): Worker | undefined {
  if (waiting?.id !== (thread.supervises ? "supervisor" : thread.id) || !usesPrologue(thread)) return undefined;
  const { worker } = waiting;
  worker.postMessage(options.workerData, options.transferList);
  waiting = undefined;
  return worker;
}

/** Puts the thread's code into its launch, and returns the text to start it from. `own` is this thread's launch. */
export function addCode({ script, firstThread }: ThreadOptions, launch: Launch, own: Launch | undefined): string {
  if (own?.compiled !== undefined) {
    const made = own.compiled.createCachedData();
    cachedData = new Uint8Array(new SharedArrayBuffer(made.length));
    cachedData.set(made);
    own.compiled = undefined;
  }
  launch.code = {
    prologue: __PROLOGUE__,
    script,
    cachedData,
    // A thread that starts ahead of time can only inherit its flags.
    firstThread: launch.poolFlags === undefined && mayStartAhead() ? firstThread : undefined,
  };
  return __PROLOGUE__;
}
