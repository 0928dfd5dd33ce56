// The supervisor is the thread that starts and reaps all pool threads. A worker dies with its creator, and a creator
// that is blocked sees no `exit` event. So pool threads are made by one that runs no user code, never blocks, and lasts
// as long as the program.
//
// It takes no orders. When it is unparked, it compares the pools' membership with the threads that it has, and mends
// the difference.

import { type Endpoint, expose } from "comlink";
import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import type { HostThread, WorkerScript } from "../../shared/host/host.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { allThreads, Role, roleOf, setAccepting } from "../../shared/memory/threads.js";
import { retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import type { WorkSource } from "../../shared/runtime/role-parts.js";
import { closedByForce } from "../fiber/forced-close.js";
import { Phase, phaseOf, poolOf, writePhase } from "../pool/membership.js";
import { PoolState, poolStateOf, settingsOf } from "../pool/pool-record.js";
import { liveFibersOn } from "../pool/worker-load.js";
import { createAttachmentStore } from "./attachment-store.js";
import type { BootData } from "./boot-data.js";
import { ExternalLinks } from "./external-link.js";
import { reapWorker } from "./worker-exit.js";

export class Supervisor implements WorkSource {
  readonly expectsWork = false;
  private readonly heap: Heap;
  private readonly script: WorkerScript;
  private readonly store = createAttachmentStore();
  private readonly externalLinks: ExternalLinks;
  /**
   * A thread has an entry from its start until it has been reaped. The entry is empty once it has stopped, or been told
   * to.
   */
  private readonly workers = new Map<number, HostThread | undefined>();

  constructor(heap: Heap, script: WorkerScript, root: Endpoint) {
    this.heap = heap;
    this.script = script;
    this.externalLinks = new ExternalLinks(heap, (link) => expose(this.store, link));
    expose(this.store, root);
  }

  poll(notified: boolean): boolean {
    if (notified) retryWhenLockBusy(this.heap, () => this.reconcile());
    return false;
  }

  private reconcile(): void {
    const { heap, workers } = this;
    this.externalLinks.update();
    // The members are read under the lock, since a request for a thread is undone if its maker dies before it commits.
    const members = withRegistryLock(heap, () =>
      allThreads(heap).filter((thread) => roleOf(heap, thread) === Role.POOL && poolOf(heap, thread) !== 0),
    );
    for (const thread of members) {
      if (!workers.has(thread) && poolOf(heap, thread) !== 0) this.start(thread);
      if (workers.get(thread) === undefined || poolStateOf(heap, poolOf(heap, thread)) !== PoolState.KILLED) continue;
      setAccepting(heap, thread, false);
      workers.get(thread)?.terminate();
      workers.set(thread, undefined);
    }
  }

  private start(thread: number): void {
    const { heap, script, workers } = this;
    const pool = poolOf(heap, thread);
    withRegistryLock(heap, () => writePhase(heap, thread, Phase.BOOTING));
    const { name, resourceLimits } = settingsOf(heap, pool);
    const onExit = (exitCode: number | undefined, cause: unknown): void => {
      const forced = poolStateOf(heap, pool) === PoolState.KILLED;
      const started = phaseOf(heap, thread) === Phase.SERVING;
      const what = `A thread of the context ${quote(name)} ${describeExit(started, exitCode, cause)}`;
      const death = forced
        ? closedByForce(name)
        : new WorkerDiedError(what, cause === undefined ? undefined : { cause });
      workers.set(thread, undefined);
      const mustBeHeard = !forced && (cause !== undefined || !started || liveFibersOn(heap, thread) > 0);
      reapWorker(heap, thread, { death, started, mustBeHeard, onReaped: () => workers.delete(thread) });
    };
    if (poolStateOf(heap, pool) === PoolState.KILLED) {
      onExit(undefined, undefined);
      return;
    }
    try {
      const data: BootData = { buffer: heap.buffer, thread };
      const worker = host.startThread({ script, data, name: `millrace ${name}`, resourceLimits, onExit });
      workers.set(thread, worker);
      expose(this.store, worker.endpoint);
    } catch (error) {
      onExit(undefined, error);
    }
  }
}

function describeExit(started: boolean, exitCode: number | undefined, cause: unknown): string {
  const why = cause instanceof Error ? cause.message : `exit code ${exitCode}`;
  if (!started) return `could not start (${why}). Check resourceLimits, workerUrl and the flags that Node was given.`;
  return `died (${why}). The context replaces it; spawn the work again if it is safe to repeat.`;
}
