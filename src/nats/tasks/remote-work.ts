// This is the work of a list on a cluster. Each item is a task of its own, so that any server can take any of them.

import type { Outcomes, Plan, Work } from "../../context/lists/work.js";
import { DEFAULT_WINDOW, MAP_WINDOW } from "../base/tuning.js";

/** Queues a task with some arguments. It throws at once for those that cannot cross. */
export type RemoteCall = (args: unknown[], signal: AbortSignal) => Promise<unknown>;

export class RemoteWork implements Work {
  readonly runtime = undefined;
  readonly window: number;
  readonly batch = 1;
  readonly aheadBytes = Number.POSITIVE_INFINITY;
  readonly least = 1;
  private readonly plan: Plan;
  private readonly call: RemoteCall;
  private readonly merge: RemoteCall | undefined;
  private readonly stopper = new AbortController();
  private outcomes!: Outcomes;
  private added = 0;
  private running = 0;
  /** A `reduce` has here the one result that is not being merged. */
  private readonly part: [] | [unknown] = [];

  constructor(plan: Plan, call: RemoteCall, merge: RemoteCall | undefined) {
    const usual = plan.call === "map" ? MAP_WINDOW : DEFAULT_WINDOW;
    this.window = plan.window ?? Math.max(usual, Number.isFinite(plan.concurrency) ? plan.concurrency : 0);
    this.plan = plan;
    this.call = call;
    this.merge = merge;
  }

  get full(): boolean {
    return this.running >= this.plan.concurrency;
  }

  start(outcomes: Outcomes): void {
    this.outcomes = outcomes;
  }

  add(item: unknown): boolean {
    const index = this.added++;
    const { outcomes } = this;
    const end = (tell: () => void): void => {
      this.running--;
      tell();
      outcomes.changed();
    };
    this.running++;
    try {
      const result = this.call([item, index, ...this.plan.args], this.stopper.signal);
      const merged = this.merge === undefined ? result : result.then((value) => this.mergeIn(value));
      merged.then(
        (value) => end(() => outcomes.fulfil(index, value, 0)),
        (error: unknown) => end(() => outcomes.reject(index, error, outcomes.canceled)),
      );
    } catch (error) {
      end(() => outcomes.refuse(index, error));
    }
    return true;
  }

  /** The item that gave a result counts as in progress until that has been merged, which keeps memory flat. */
  private async mergeIn(result: unknown): Promise<void> {
    const part: unknown[] = this.part;
    let merged = result;
    while (part.length > 0) merged = await this.merge?.([part.pop(), merged], this.stopper.signal);
    part.push(merged);
  }

  flush(): void {}

  cancel(): void {
    this.stopper.abort();
  }

  /** A task that is cancelled is withdrawn in the background, so there is nothing to wait for. */
  async end(): Promise<[] | [unknown]> {
    return this.part;
  }
}
