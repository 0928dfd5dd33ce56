// The supervisor and every pool thread run the same bundle. Its entry calls `boot`, which starts whichever this thread
// is.

import type { Endpoint } from "comlink";
import { host } from "../../shared/host/index.js";
import { Participant } from "../../shared/liveness/participant.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { Role } from "../../shared/memory/threads.js";
import { joinHeap } from "../../shared/runtime/current.js";
import { raiseOnRoot } from "../../shared/runtime/notice.js";
import { isCancellation } from "../fiber/cancel-scope.js";
import { Dispatcher } from "../fiber/dispatcher.js";
import { THREAD_FIBERS } from "../fiber/runner.js";
import { Phase, writePhase } from "../pool/membership.js";
import { ownLiveFibers } from "../pool/worker-load.js";
import type { Library } from "../task/load.js";
import type { BootData } from "./boot-data.js";
import { SupervisorClient } from "./client.js";
import { Supervisor } from "./supervisor.js";

export function boot({ buffer, thread, script }: BootData, creator: Endpoint, library: Library): void {
  if (script === undefined) bootPoolThread(buffer, thread, creator, library);
  else {
    joinHeap(buffer, thread, Role.SUPERVISOR, (runtime) => ({
      // It is always at rest. A worker answers for itself, and one that has yet to start or to be reaped does not
      // answer.
      liveness: new Participant(runtime, THREAD_FIBERS, () => true),
      workSource: new Supervisor(runtime.heap, script, creator),
      // It spawns no fiber, so its own client is never connected.
      supervisor: new SupervisorClient(runtime),
    }));
  }
}

function bootPoolThread(buffer: SharedArrayBuffer, thread: number, supervisor: Endpoint, library: Library): void {
  const runtime = joinHeap(buffer, thread, Role.POOL, (own) => ({
    // A stray timer on a thread without fibers does not hold the process.
    liveness: new Participant(own, THREAD_FIBERS, (exiting) => exiting && ownLiveFibers(own.heap) === 0),
    workSource: new Dispatcher(own, library),
    supervisor: new SupervisorClient(own, supervisor),
  }));
  // An unhandled rejection goes to the main thread. Left alone, it would end this thread and every other fiber on it.
  host.adoptThread((reason) => isCancellation(reason) || raiseOnRoot(runtime, reason));
  withRegistryLock(runtime.heap, () => writePhase(runtime.heap, thread, Phase.SERVING));
}
