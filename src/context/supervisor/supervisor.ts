// The thread that owns all pool threads. A worker dies with its creator, and a creator that is blocked sees no `exit`
// event; so pool threads are made by one that runs no user code, never blocks, and lasts as long as the program.
//
// It takes no orders. When rung, it compares the thread tables with the threads it has, and mends the difference.

import { type Endpoint, expose, transfer } from "comlink";
import { quote, WorkerDiedError } from "../../shared/base/errors.js";
import { peek } from "../../shared/codec/decode.js";
import type { HostThread, WorkerScript } from "../../shared/host/host.js";
import { host } from "../../shared/host/index.js";
import { Respondent } from "../../shared/liveness/detector.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Role, Table } from "../../shared/memory/layout.js";
import { roleOf, seatedThreads } from "../../shared/memory/threads.js";
import { enter } from "../../shared/runtime/current.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import { persist } from "../../shared/runtime/reaper.js";
import type { Duty, Runtime } from "../../shared/runtime/runtime.js";
import { closePorts } from "../fiber/attachments.js";
import {
  liveOn,
  Phase,
  Pool,
  type PoolSettings,
  PoolState,
  phaseOf,
  setPhase,
  stateOf,
  withRoster,
} from "../pool/pool-record.js";
import type { BootData, Depot } from "./client.js";
import { GuestLines } from "./external-link.js";
import { buryMember, closedByForce } from "./worker-exit.js";

interface Shelf {
  contents: Promise<unknown[]>;
  fill(attachments: unknown[]): void;
}

function createDepot(): Depot {
  const shelves = new Map<number, Shelf>();
  const shelfOf = (id: number): Shelf => {
    const shelf = shelves.get(id) ?? ({} as Shelf);
    shelf.contents ??= new Promise((resolve) => {
      shelf.fill = resolve;
    });
    shelves.set(id, shelf);
    return shelf;
  };
  return {
    deposit(id, attachments, moved): void {
      for (const item of attachments) if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
      shelfOf(id).fill(transfer(attachments, moved));
    },
    async withdraw(id): Promise<unknown[]> {
      const attachments = await shelfOf(id).contents;
      shelves.delete(id);
      return attachments;
    },
    drop(id): void {
      shelves.get(id)?.contents.then(closePorts);
      shelves.delete(id);
    },
  };
}

export class Supervisor implements Duty {
  readonly eager = false;
  private readonly heap: Heap;
  private readonly runtime: Runtime;
  private readonly script: WorkerScript;
  private readonly depot = createDepot();
  private readonly guests: GuestLines;
  /** From its start until it has been buried; without a thread once that has stopped, or been told to. */
  private readonly workers = new Map<number, HostThread | undefined>();

  constructor(heap: Heap, script: WorkerScript, root: Endpoint) {
    this.heap = heap;
    this.script = script;
    this.guests = new GuestLines(heap, (line) => expose(this.depot, line));
    // Each worker answers the probe for itself, and one that has yet to start or to be buried does not.
    this.runtime = enter(heap, Role.SUPERVISOR, (runtime) => new Respondent(runtime, () => true));
    this.runtime.duty = this;
    expose(this.depot, root);
  }

  perform(rung: boolean): boolean {
    if (rung) persist(this.heap, () => this.reconcile());
    return false;
  }

  private reconcile(): void {
    const { heap, workers } = this;
    this.guests.update();
    // Under the lock, since a request whose maker dies before it commits is undone.
    const members = withRoster(heap, () =>
      seatedThreads(heap).filter((thread) => roleOf(heap, thread) === Role.POOL && this.poolOf(thread) !== 0),
    );
    for (const thread of members) {
      if (!workers.has(thread) && this.poolOf(thread) !== 0) this.start(thread);
      if (workers.get(thread) === undefined || stateOf(heap, this.poolOf(thread)) !== PoolState.KILLED) continue;
      Atomics.store(heap.words, Table.ACCEPTING + thread, 0);
      workers.get(thread)?.terminate();
      workers.set(thread, undefined);
    }
  }

  private poolOf(thread: number): number {
    return Atomics.load(this.heap.words, Table.CONTEXT + thread);
  }

  private start(thread: number): void {
    const { heap, script, workers } = this;
    const pool = this.poolOf(thread);
    withRoster(heap, () => setPhase(heap, thread, (phaseOf(heap, thread) & ~Phase.MASK) | Phase.BOOTING));
    const { name, resourceLimits } = peek(heap, pool + Pool.SETTINGS) as PoolSettings;
    const onExit = (exitCode: number | undefined, cause: unknown): void => {
      const forced = stateOf(heap, pool) === PoolState.KILLED;
      const started = (phaseOf(heap, thread) & Phase.MASK) === Phase.SERVING;
      const what = `A thread of the context ${quote(name)} ${obituary(started, exitCode, cause)}`;
      const death = forced
        ? closedByForce(name)
        : new WorkerDiedError(what, cause === undefined ? undefined : { cause });
      workers.set(thread, undefined);
      const alarming = !forced && (cause !== undefined || !started || liveOn(heap, thread) > 0);
      buryMember(heap, thread, { death, started, alarming, done: () => workers.delete(thread) });
    };
    if (stateOf(heap, pool) === PoolState.KILLED) {
      onExit(undefined, undefined);
      return;
    }
    try {
      const data: BootData = { buffer: heap.buffer, thread };
      const worker = host.startThread({ script, data, name: `millrace ${name}`, resourceLimits, onExit });
      workers.set(thread, worker);
      expose(this.depot, worker.endpoint);
    } catch (error) {
      onExit(undefined, error);
    }
  }
}

function obituary(started: boolean, exitCode: number | undefined, cause: unknown): string {
  const why = cause instanceof Error ? cause.message : `exit code ${exitCode}`;
  if (!started) return `could not start (${why}). Check resourceLimits, workerUrl and the flags that Node was given.`;
  return `died (${why}). The context replaces it; spawn the work again if it is safe to repeat.`;
}
