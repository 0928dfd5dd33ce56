// The entry of the worker bundle, which the supervisor and every pool thread run.

import * as api from "../../index.js";
import { host } from "../../shared/host/index.js";
import { Respondent } from "../../shared/liveness/detector.js";
import { Heap } from "../../shared/memory/heap.js";
import { Role, Seat } from "../../shared/memory/layout.js";
import { enter } from "../../shared/runtime/current.js";
import { raiseOnRoot } from "../../shared/runtime/notice.js";
import { isCancellation } from "../fiber/cancel-scope.js";
import { Dispatcher } from "../fiber/dispatcher.js";
import { packageExports } from "../task/inline.js";
import { type BootData, connect } from "./client.js";
import { Supervisor } from "./supervisor.js";

/** Where every copy of the package on a thread looks for the first. Put here by the build. */
declare const __RUNTIME_KEY__: string;

// A task module that imports the package must get this copy, which is the one that has joined the heap.
Object.assign(packageExports, api);
(globalThis as Record<symbol, unknown>)[Symbol.for(__RUNTIME_KEY__)] = packageExports;

host.onBoot((data, creator) => {
  const { buffer, thread, script } = data as BootData;
  const heap = new Heap(buffer, thread);
  if (script !== undefined) {
    new Supervisor(heap, script, creator);
    return;
  }
  // A stray timer on a thread without fibers does not hold the process.
  const atRest = (exiting: boolean): boolean => exiting && heap.words[heap.seat + Seat.LIVE_FIBERS] === 0;
  const runtime = enter(heap, Role.POOL, (own) => new Respondent(own, atRest));
  connect(runtime, creator);
  // Left alone, one would end the thread, and every bystander with it.
  host.adoptThread((reason) => isCancellation(reason) || raiseOnRoot(heap, reason));
  runtime.duty = new Dispatcher(runtime);
});
