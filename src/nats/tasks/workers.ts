// The workers are a server's threads. They run the tasks that it has taken, and say how many more it should take.
//
// That is one for each free thread, and more while tasks are so quick that the threads would wait for the broker. A
// task that was taken ahead and gets stuck behind a slow one is handed back, for another server to run.

import { Atomic, ExecutionContext, Parallel, type SpawnOptions, tasks } from "millrace";
import { wholeNumber } from "../../shared/base/checks.js";
import type { ServeOptions } from "../base/api.js";
import { Batch } from "../base/batch.js";
import { runtime } from "../base/runtime.js";
import { Table } from "../base/table.js";
import { BYTES_PER_MS, GIVE_BACK_MS, LOOKAHEAD_MS, MOST_AHEAD } from "../base/tuning.js";
import { ignore, Wakeup } from "../base/waits.js";
import { pack } from "../format/packing.js";
import { Catalog, locate } from "./catalog.js";
import { Claim } from "./claim.js";
import type * as Runner from "./runner.js";

/** A run is a task from when it is handed to the threads. */
export interface Run {
  /** This is `null` if the task was taken back. It rejects if the task is cancelled, or its thread dies. */
  outcome: Promise<Runner.Outcome | null>;
  cancel(): void;
}

interface Entry {
  number: number;
  /** Only a task that was taken ahead has this. */
  claim: Atomic | undefined;
  canceler: AbortController;
  resolve(outcome: Runner.Outcome | null): void;
  reject(error: unknown): void;
}

/** The idle listener spares each spawn adding the runtime's one to the signal, and removing it again. */
function newCanceler(): AbortController {
  const canceler = new AbortController();
  runtime.onAbort(canceler.signal, ignore);
  return canceler;
}

export class Workers {
  readonly threads: number;
  readonly catalog = new Catalog();
  /** This wakes whenever a run ends. */
  readonly changes = new Wakeup();
  // The file lies beside this one in the package. It is named in two steps, so that no bundler takes it for an asset.
  private readonly runner = tasks<typeof Runner>(new URL(["./runner", "js"].join("."), import.meta.url));
  private readonly urls: Map<string, string>;
  private readonly pool: Parallel;
  private readonly runs = new Table<number, Entry>();
  /** Tasks that arrive together are spawned together, so that a thread is woken once for all of them. */
  private readonly starting = new Batch();
  private readonly spareClaims: Atomic[] = [];
  /** To make one of these costs more than to run a small task, so those that were never aborted are used again. */
  private readonly spareCancelers: AbortController[] = [];
  /** This many tasks are wanted beyond one for each thread. */
  private ahead = 0;
  private begun = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(name: string, options: ServeOptions) {
    const { threads = ExecutionContext.defaultWorkersCount, killAfter, resourceLimits, setup } = options;
    this.urls = locate(options.modules);
    this.threads = wholeNumber("threads", threads, 1);
    // There is no `fibersPerThread`, since a task may spawn fibers of its own and wait for them.
    this.pool = new Parallel(name, { min: threads, max: threads, killAfter, resourceLimits, setup });
  }

  get running(): number {
    return this.runs.size;
  }

  /** This many tasks may be here at once. */
  get limit(): number {
    return this.threads + this.ahead;
  }

  async load(): Promise<void> {
    for (const [name, url] of this.urls) this.catalog.add(name, url, await this.pool.spawn(this.runner.list, url));
  }

  run(url: string, task: string, bytes: Buffer, options: SpawnOptions): Run {
    const claim = this.runs.size < this.threads ? undefined : (this.spareClaims.pop() ?? new Atomic());
    claim?.set(Claim.OPEN);
    const canceler = this.spareCancelers.pop() ?? newCanceler();
    const entry: Entry = { number: ++this.begun, claim, canceler, resolve: ignore, reject: ignore };
    const outcome = new Promise<Runner.Outcome | null>((resolve, reject) => {
      entry.resolve = resolve;
      entry.reject = reject;
    });
    this.runs.set(entry.number, entry);
    this.starting.add(() => this.start(entry, url, task, bytes, options));
    this.watchSurplus();
    return { outcome, cancel: () => void (this.runs.has(entry.number) && canceler.abort()) };
  }

  /** Takes back the newest tasks that have not started, until only `keep` are here. */
  takeBack(keep: number): void {
    for (const run of [...this.runs.values()].reverse()) {
      if (this.runs.size <= keep) return;
      if (!run.claim?.compareAndSet(Claim.OPEN, Claim.TAKEN_BACK)) continue;
      this.runs.take(run.number);
      run.resolve(null);
    }
  }

  endLookahead(): void {
    this.ahead = 0;
  }

  close(timeout?: number): Promise<void> {
    this.starting.flush();
    clearTimeout(this.timer);
    return this.pool.close({ timeout });
  }

  private async start(entry: Entry, url: string, task: string, bytes: Buffer, options: SpawnOptions): Promise<void> {
    const { claim, canceler } = entry;
    const { signal } = canceler;
    try {
      const outcome = await this.pool.spawn({ ...options, signal }, this.runner.run, url, task, pack(bytes), claim);
      if (outcome !== null) this.learn(outcome[2] + (bytes.length + outcome[1].length) / BYTES_PER_MS);
      if (claim !== undefined) this.spareClaims.push(claim);
      if (!signal.aborted) this.spareCancelers.push(canceler);
      entry.resolve(outcome);
    } catch (error) {
      this.endLookahead();
      entry.reject(error);
    }
    this.runs.take(entry.number);
    this.changes.wake();
  }

  /** The lookahead grows by one with each quick task, and falls at once with a slow one. */
  private learn(ms: number): void {
    this.ahead = Math.min(this.ahead + 1, this.threads * Math.floor(LOOKAHEAD_MS / ms), MOST_AHEAD);
  }

  private watchSurplus(): void {
    if (this.timer !== undefined || this.runs.size <= this.threads) return;
    const { count } = this.changes;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      if (this.changes.count === count) this.endLookahead();
      // One slow task among quick ones lowers the lookahead too, but those that wait will have started by now.
      if (this.changes.count - count < this.runs.size - this.threads) this.takeBack(this.limit);
      if ([...this.runs.values()].some(({ claim }) => claim?.get() === Claim.OPEN)) this.watchSurplus();
    }, GIVE_BACK_MS);
  }
}
