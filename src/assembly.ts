// The lower layers cannot import the upper ones, so whatever they need from above is put together here.

import { Channel, Sending } from "./channel/channel.js";
import { After } from "./channel/timers.js";
import { ACTOR_CLASS } from "./context/actor/actor.js";
import { THREAD_FIBERS } from "./context/fiber/runner.js";
import { answerInquiry } from "./context/inquiry.js";
import { Scheduler, TaskContext } from "./context/scheduler/scheduler.js";
import { ExternalClient } from "./context/supervisor/external-link.js";
import { RootClient } from "./context/supervisor/root-client.js";
import { installClosureMarker } from "./context/task/closure.js";
import { Task } from "./context/task/task.js";
import { KINDS } from "./kinds.js";
import { LOW_LEVEL } from "./low-level.js";
import { LOW_LEVEL_KEY } from "./shared/base/remote.js";
import { traceWithSpare } from "./shared/base/stacks.js";
import { markWithVersion } from "./shared/base/version.js";
import { Portable } from "./shared/codec/context.js";
import { host, RUNS_NATS, SEES_IDLE } from "./shared/host/index.js";
import { Detector } from "./shared/liveness/detector.js";
import { externalLiveness } from "./shared/liveness/participant.js";
import { Kind } from "./shared/memory/kind.js";
import { type Assembly, initialize } from "./shared/runtime/current.js";
import { Handle } from "./shared/runtime/handle.js";

const ASSEMBLY: Assembly = {
  kinds: KINDS,
  portables: {
    [Portable.TASK]: Task,
    [Portable.SCHEDULER]: Scheduler,
    [Portable.TASK_CONTEXT]: TaskContext,
    [Portable.ACTOR]: ACTOR_CLASS,
  },
  rootParts(runtime) {
    const client = new RootClient(runtime);
    const liveness = SEES_IDLE ? new Detector(runtime, THREAD_FIBERS) : externalLiveness(runtime);
    return { liveness, workSource: client, supervisor: client };
  },
  externalParts(runtime) {
    const client = new ExternalClient(runtime);
    return { liveness: externalLiveness(runtime), workSource: client, supervisor: client };
  },
  onRequest(runtime, block) {
    if (runtime.heap.kindOf(block) === Kind.CALL) runtime.workSource.acceptCall?.(block);
    else answerInquiry(runtime, block);
  },
};

/** Prepares this thread to use the package. It makes no heap and starts no thread. */
export function setUp(): void {
  // The thread's own copy has then taken this one's place.
  if (host.bootFromPreload?.()) return;
  initialize(ASSEMBLY);
  traceWithSpare(host.spareErrorClass);
  markWithVersion([Handle, Sending, After, ...Object.values(ASSEMBLY.portables)]);
  if (RUNS_NATS) Object.defineProperty(Channel, LOW_LEVEL_KEY, { value: LOW_LEVEL });
  // These two cannot wait for the first use. A worker that was started earlier, or a closure that was marked, would be
  // missed.
  host.userWorkers.watch();
  installClosureMarker();
}
