// These functions start a worker by way of node-prologue.ts, which says why that is quicker.

import type { Worker, WorkerOptions } from "node:worker_threads";
import type { ThreadOptions } from "./host.js";
import { addressSpaceLeft } from "./node-address-space.js";
import type { Launch } from "./node-launch.js";

/** The build puts the text of node-prologue.ts here. */
declare const __PROLOGUE__: string;

/** This is the runtime as the supervisor has compiled it. */
let cachedData: Uint8Array | undefined;

/** Says whether a thread can start from the prologue. Node's imitators have their own ways to compile a worker. */
export function usesPrologue({ script }: ThreadOptions): boolean {
  return script.url === undefined && !("bun" in process.versions || "deno" in process.versions);
}

/** Puts the thread's code into its launch, and returns the text to start it from. `own` is this thread's launch. */
export function addCode({ script, firstThread }: ThreadOptions, launch: Launch, own: Launch | undefined): string {
  // A thread that starts ahead of time has no flags and no limits of its own.
  const isPlain = launch.poolFlags === undefined && addressSpaceLeft() === Number.POSITIVE_INFINITY;
  if (own?.compiled !== undefined) {
    cachedData = own.compiled.createCachedData();
    own.compiled = undefined;
  }
  launch.code = {
    prologue: __PROLOGUE__,
    source: script.source,
    cachedData,
    firstThread: isPlain ? firstThread : undefined,
  };
  return __PROLOGUE__;
}

/** Returns the worker that the prologue has started for this very thread, if there is one, and sends it its launch. */
export function takeWaiting(own: Launch | undefined, id: number, options: WorkerOptions): Worker | undefined {
  if (own?.waiting?.id !== id) return undefined;
  const { worker } = own.waiting;
  worker.postMessage(options.workerData, options.transferList);
  own.waiting = undefined;
  return worker;
}

/**
 * Ends the worker that the prologue has started, unless it has been taken by then. This must be called before the event
 * loop first turns, so that nobody can take a worker whose events have already been missed.
 */
export function dropWaiting(own: Launch): void {
  own.waiting?.worker.on("error", () => {}).terminate();
  own.waiting = undefined;
}
