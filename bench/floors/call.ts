// This is the bare call: a thread that runs one function from a number to a number, with one slot each way. It has no
// queue, no errors, no cancellation and no care for a thread that dies.

import { Worker } from "node:worker_threads";
import { SLOT_BYTES, Slot } from "./slot.js";

export interface CallSetup {
  /** The first slot is for the argument, and the second is for the result. */
  buffer: SharedArrayBuffer;
  /** This is the URL of the module that exports the function. */
  module: string;
  job: string;
}

export interface BareCall {
  /** The call before this one must have ended. */
  call(argument: number): Promise<number>;
  close(): Promise<unknown>;
}

export function openCall(module: URL, job: string): BareCall {
  const buffer = new SharedArrayBuffer(2 * SLOT_BYTES);
  const workerData: CallSetup = { buffer, module: module.href, job };
  const worker = new Worker(new URL("./call-worker.js", import.meta.url), { workerData });
  const [there, back] = [new Slot(buffer, 0), new Slot(buffer, 1)];
  return {
    call(argument) {
      there.put(argument);
      return Promise.resolve(back.take());
    },
    close: () => worker.terminate(),
  };
}
