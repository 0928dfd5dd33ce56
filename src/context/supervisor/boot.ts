// The supervisor and every pool thread run the same bundle. Its entry calls `boot`, which starts whichever this thread
// is.

import { isCancellation } from "../../shared/base/failures.js";
import { host, SEES_IDLE } from "../../shared/host/index.js";
import type { Endpoint } from "../../shared/host/threads.js";
import {
  Participant,
  type PoolLiveness,
  supervisorLiveness,
  unaskedLiveness,
} from "../../shared/liveness/participant.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { isAccepting, Role } from "../../shared/memory/threads.js";
import { joinHeap } from "../../shared/runtime/current.js";
import { raiseOnRoot } from "../../shared/runtime/notice.js";
import { ActorHost } from "../actor/actor-host.js";
import { Dispatcher } from "../fiber/dispatcher.js";
import { live, THREAD_FIBERS } from "../fiber/runner.js";
import { ownPool, Phase, writePhase } from "../pool/membership.js";
import { Feature, featuresOf } from "../pool/pool-record.js";
import type { Library } from "../task/load.js";
import type { BootData } from "./boot-data.js";
import { SupervisorClient } from "./client.js";
import { runSetup } from "./setup.js";
import { Supervisor } from "./supervisor.js";

export function boot({ buffer, thread, script }: BootData, creator: Endpoint, library: Library): void {
  if (script === undefined) bootPoolThread(buffer, thread, creator, library);
  else {
    joinHeap(buffer, thread, Role.SUPERVISOR, (runtime) => ({
      liveness: SEES_IDLE ? supervisorLiveness(runtime) : unaskedLiveness(() => false),
      workSource: new Supervisor(runtime, script, creator),
      // It spawns no fiber, so its own client is never connected.
      supervisor: new SupervisorClient(runtime),
    }));
  }
}

function bootPoolThread(buffer: SharedArrayBuffer, thread: number, supervisor: Endpoint, library: Library): void {
  let serving = false;
  let participant: PoolLiveness;
  let dispatcher: Dispatcher;
  const runtime = joinHeap(buffer, thread, Role.POOL, (own) => {
    const isEmpty = (): boolean => serving && live.length === 0;
    participant = SEES_IDLE ? new Participant(own, THREAD_FIBERS, isEmpty) : unaskedLiveness(isEmpty);
    dispatcher = new Dispatcher(own, library, participant, (onNews) => new ActorHost(own, onNews));
    return { liveness: participant, workSource: dispatcher, supervisor: new SupervisorClient(own, supervisor) };
  });
  // An unhandled rejection goes to the main thread. Left alone, it would end this thread and every other fiber on it.
  host.adoptThread((reason) => {
    // Between the order to stop and its effect, Node takes no note of new handlers, and so reports handled rejections.
    if (isAccepting(runtime.heap, thread) && !isCancellation(reason)) raiseOnRoot(runtime, reason);
  });
  const serve = (): void => {
    withRegistryLock(runtime.heap, () => writePhase(runtime.heap, thread, Phase.SERVING));
    serving = true;
    dispatcher.open();
  };
  const giveUp = (): void => {
    participant.retire();
    host.nextTurn(host.exitThread);
  };
  host.afterPreloads(() => {
    if ((featuresOf(runtime.heap, ownPool(runtime.heap)) & Feature.SETUP) === 0) serve();
    else runSetup(runtime, dispatcher.services).then((succeeded) => (succeeded ? serve() : giveUp()));
  });
}
