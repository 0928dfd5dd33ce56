// The supervisor is the thread that starts and reaps all pool threads. A worker dies with its creator, and a creator
// that is blocked sees no `exit` event. So pool threads are made by one that runs no user code, never blocks, and lasts
// as long as the program.
//
// It takes no orders. When it is unparked, it compares the pools' membership with the threads that it has, and mends
// the difference.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { ABANDON_AFTER_MS } from "../../shared/base/tuning.js";
import type { Timer } from "../../shared/host/clock.js";
import { host } from "../../shared/host/index.js";
import type { Endpoint, HostThread, WorkerScript } from "../../shared/host/threads.js";
import type { Heap } from "../../shared/memory/heap.js";
import { ThreadId } from "../../shared/memory/layout.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { allThreads, Role, roleOf, setAccepting } from "../../shared/memory/threads.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { patientTimer } from "../../shared/runtime/clock.js";
import { retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import type { WorkSource } from "../../shared/runtime/role-parts.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import type { Letter } from "../attachments/letters.js";
import { AttachmentStore } from "../attachments/store.js";
import { closedByForce } from "../fiber/forced-close.js";
import { Phase, phaseOf, poolOf, writePhase } from "../pool/membership.js";
import { PoolState, poolStateOf, settingsOf } from "../pool/pool-record.js";
import { liveFibersOn } from "../pool/worker-load.js";
import { Abandonment } from "./abandon.js";
import type { BootData } from "./boot-data.js";
import { ExternalLinks } from "./external-link.js";
import { threadName } from "./first-thread.js";
import { Watchdog } from "./watchdog.js";
import { reapWorker } from "./worker-exit.js";

export class Supervisor implements WorkSource {
  readonly expectsWork = false;
  private readonly heap: Heap;
  private readonly script: WorkerScript;
  private readonly store: AttachmentStore;
  private readonly externalLinks: ExternalLinks;
  /**
   * A thread has an entry from its start until it has been reaped. The entry is empty once it has stopped, or been told
   * to.
   */
  private readonly workers = new Map<number, HostThread | undefined>();
  /** These threads have been told to stop, and have not. Each is abandoned when its timer fires. */
  private readonly stopping = new Map<number, Timer | Abandonment>();
  /** The fibers of each thread that has been told to stop get this error. */
  private readonly deaths = new Map<number, Error>();
  private readonly watchdog: Watchdog;

  constructor(runtime: Runtime, script: WorkerScript, root: Endpoint) {
    const { heap } = runtime;
    this.heap = heap;
    this.watchdog = new Watchdog(runtime, (thread, death) => this.stop(thread, death));
    this.script = script;
    this.store = new AttachmentStore(heap, (thread, letter, moved) => {
      const port =
        thread === ThreadId.ROOT ? root : (this.workers.get(thread)?.endpoint ?? this.externalLinks.linkTo(thread));
      port?.postMessage(letter, moved as Transferable[]);
      return port !== undefined;
    });
    this.externalLinks = new ExternalLinks(heap, (link) => this.listenTo(link));
    this.listenTo(root);
  }

  private listenTo(port: Endpoint): void {
    port.addEventListener("message", ({ data }) => this.store.receive(data as Letter | undefined));
  }

  poll(notified: boolean): boolean {
    if (notified) retryWhenLockBusy(this.heap, () => this.reconcile());
    return false;
  }

  private reconcile(): void {
    const { heap, workers } = this;
    this.externalLinks.update();
    this.store.collect();
    this.watchdog.update();
    // The members are read under the lock, since a request for a thread is undone if its maker dies before it commits.
    const members = withRegistryLock(heap, () =>
      allThreads(heap).filter((thread) => roleOf(heap, thread) === Role.POOL && poolOf(heap, thread) !== 0),
    );
    for (const thread of members) {
      if (!workers.has(thread) && poolOf(heap, thread) !== 0) this.start(thread);
      if (workers.get(thread) === undefined || poolStateOf(heap, poolOf(heap, thread)) < PoolState.KILLED) continue;
      this.stop(thread, closedByForce(settingsOf(heap, poolOf(heap, thread)).name));
    }
  }

  /** Ends a thread by force, unless it has stopped or been told to. */
  private stop(thread: number, death: Error): void {
    const { heap, workers, stopping } = this;
    const worker = workers.get(thread);
    if (worker === undefined) return;
    setAccepting(heap, thread, false);
    // The thread may have answered that it is stuck, and this takes that answer back.
    unpark(heap, thread);
    worker.terminate();
    workers.set(thread, undefined);
    this.deaths.set(thread, death);
    if (!host.stopsAtOnce) return;
    stopping.set(
      thread,
      patientTimer(() => stopping.set(thread, new Abandonment(heap, thread, death)), ABANDON_AFTER_MS, true),
    );
  }

  private start(thread: number): void {
    const { heap, script, workers } = this;
    const pool = poolOf(heap, thread);
    withRegistryLock(heap, () => writePhase(heap, thread, Phase.BOOTING));
    const { name, resourceLimits, preloads } = settingsOf(heap, pool);
    const onExit = (exitCode: number | undefined, cause: unknown): void => {
      const forced =
        this.deaths.get(thread) ?? (poolStateOf(heap, pool) >= PoolState.KILLED ? closedByForce(name) : undefined);
      this.deaths.delete(thread);
      const started = phaseOf(heap, thread) === Phase.SERVING;
      const what = `A thread of the context ${quote(name)} ${describeExit(started, exitCode, cause)}`;
      const death = forced ?? new WorkerDiedError(what, cause === undefined ? undefined : { cause });
      workers.set(thread, undefined);
      const mustBeHeard = !forced && (cause !== undefined || !started || liveFibersOn(heap, thread) > 0);
      const reapThread = (): void =>
        reapWorker(heap, thread, { death, started, mustBeHeard, onReaped: () => workers.delete(thread) });
      const stopping = this.stopping.get(thread);
      this.stopping.delete(thread);
      if (stopping instanceof Abandonment) stopping.finish(reapThread);
      else {
        stopping?.cancel();
        reapThread();
      }
    };
    if (poolStateOf(heap, pool) === PoolState.KILLED) {
      onExit(undefined, undefined);
      return;
    }
    try {
      const data: BootData = { buffer: heap.buffer, thread };
      const worker = host.startThread({
        id: thread,
        script,
        data,
        name: threadName(name),
        resourceLimits,
        preloads,
        onExit,
      });
      workers.set(thread, worker);
      this.listenTo(worker.endpoint);
    } catch (error) {
      onExit(undefined, error);
    }
  }
}

function describeExit(started: boolean, exitCode: number | undefined, cause: unknown): string {
  const why = cause instanceof Error ? cause.message : `exit code ${exitCode}`;
  if (!started)
    return `could not start (${why}). Check setup, resourceLimits, workerUrl and the flags that Node was given.`;
  return `died (${why}). The context replaces it; spawn the work again if it is safe to repeat.`;
}
