// Tasks write progress reports to a board through their scopes, and `scheduler.reports()` reads them from there.

import { Channel } from "../../channel/channel.js";
import { select } from "../../channel/select.js";
import { wholeNumber } from "../../shared/base/checks.js";
import { show } from "../../shared/base/text.js";
import { PROGRESS_INTERVAL_MS } from "../../shared/base/tuning.js";
import type { Timer } from "../../shared/host/clock.js";
import { host } from "../../shared/host/index.js";
import { Atomic } from "../../shared/sync/atomic.js";
import { closeTally, type Tally, type TallyLink, tallyOf } from "./tallies.js";

/**
 * What `taskContext.scope` hands to its function. Both methods are synchronous and cheap.
 *
 * @example
 * ```ts
 * function copy(context: TaskContext) {
 *   context.scope("files", (scope: ProgressScope) => {
 *     scope.status("copying");
 *     for (let done = 1; done <= 10; done++) scope.progress(done, 10);
 *   });
 * }
 * const scheduler = new Scheduler();
 * await scheduler.schedule(copy);
 * await scheduler.join();
 * console.log(scheduler.named("files").current); // 10
 * ```
 */
export interface ProgressScope {
  /**
   * Says what is going on, as a `"status"` report.
   *
   * @throws `TypeError` if `text` is not a string.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule((context) => context.scope(({ status }) => status("loading")));
   * console.log((await scheduler.reports().next()).value?.kind); // status
   * ```
   */
  status(text: string): void;
  /**
   * Says how far this scope has come, in units of your choice.
   *
   * @throws `RangeError` unless both are whole numbers of at least 0.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule((context) => context.scope("rows", ({ progress }) => progress(30, 120)));
   * await scheduler.join();
   * console.log(scheduler.named("rows").total); // 120
   * ```
   */
  progress(current: number, total: number): void;
}

/**
 * One item of `scheduler.reports`. Each scope ends with a `"finished"` report. `name` is the scope's, if it has one,
 * and `id` tells the scopes of one name apart.
 *
 * @example
 * ```ts
 * const scheduler = new Scheduler();
 * await scheduler.schedule((context) => context.scope((scope) => scope.progress(1, 1)));
 * const reports: Report[] = [];
 * for await (const report of scheduler.reports()) reports.push(report);
 * console.log(reports.map((report) => report.kind)); // [ 'progress', 'finished' ]
 * ```
 */
export type Report =
  | { kind: "status"; name: string | undefined; id: number; text: string }
  | { kind: "progress" | "finished"; name: string | undefined; id: number; current: number; total: number };

/** A report travels with its place among all reports. */
type Numbered = [number, Report];

export interface ProgressBoard {
  /** Statuses have a channel of their own, so that a flood of other reports pushes none of them out. */
  statuses: Channel<Numbered>;
  others: Channel<Numbered>;
  sequence: Atomic;
  readers: Atomic;
  tallies: TallyLink;
}

const KEPT_UNREAD = 1024;
const EVERYTHING = Number.POSITIVE_INFINITY;

export function createBoard(): ProgressBoard {
  return {
    statuses: new Channel(EVERYTHING),
    others: new Channel(EVERYTHING),
    sequence: new Atomic(),
    readers: new Atomic(),
    tallies: new Channel(1),
  };
}

function post(board: ProgressBoard, report: Report): void {
  const channel = report.kind === "status" ? board.statuses : board.others;
  channel.trySend([board.sequence.add(1), report]);
  while (channel.length > KEPT_UNREAD && board.readers.get() === 0) channel.tryReceive();
}

export class OpenScope implements ProgressScope {
  private readonly board: ProgressBoard;
  private readonly name: string | undefined;
  private readonly id: number;
  private readonly tally: Tally | undefined;
  private current = 0;
  private total = 0;
  private postedAt = Number.NEGATIVE_INFINITY;
  /** This timer is set while the latest progress has not been posted. */
  private trailing: Timer | undefined = undefined;
  private ended = false;

  constructor(board: ProgressBoard, name: string | undefined) {
    this.board = board;
    this.name = name;
    this.id = board.sequence.add(1);
    this.tally = name === undefined ? undefined : tallyOf(board.tallies, name);
    this.tally?.open.add(1);
  }

  // These two are arrow functions, so that a task may destructure the scope.
  readonly status = (text: string): void => {
    if (typeof text !== "string") throw new TypeError(`status() takes a string, but got ${show(text)}`);
    post(this.board, { kind: "status", name: this.name, id: this.id, text });
  };

  readonly progress = (current: number, total: number): void => {
    wholeNumber("progress's current", current, 0);
    wholeNumber("progress's total", total, 0);
    if (total !== this.total) this.tally?.total.add(total - this.total);
    if (current !== this.current) this.tally?.current.add(current - this.current);
    this.current = current;
    this.total = total;
    if (this.ended) return;
    if (host.now() - this.postedAt >= PROGRESS_INTERVAL_MS) this.post("progress");
    else this.trailing ??= host.timer(() => this.post("progress"), PROGRESS_INTERVAL_MS, false);
  };

  end(): void {
    this.ended = true;
    if (this.trailing !== undefined) this.post("progress");
    if (this.tally !== undefined) closeTally(this.tally);
    this.post("finished");
  }

  private post(kind: "progress" | "finished"): void {
    const { name, id, current, total } = this;
    this.trailing?.cancel();
    this.trailing = undefined;
    this.postedAt = host.now();
    post(this.board, { kind, name, id, current, total });
  }
}

function drain(channel: Channel<Numbered>): Numbered[] {
  const reports: Numbered[] = [];
  for (let left = channel.length; left > 0; left--) {
    const got = channel.tryReceive();
    if (got !== undefined) reports.push(got.value);
  }
  return reports;
}

/** Gives reports until the channel that `whenIdle` makes is ready. */
export async function* readReports(
  board: ProgressBoard,
  whenIdle: () => Channel<unknown[]>,
): AsyncGenerator<Report, void> {
  const { statuses, others, readers } = board;
  readers.add(1);
  try {
    const idle = whenIdle();
    for (let done = false; !done; ) {
      const got = await select({ idle, statuses, others }, { ordered: true });
      done = got.key === "idle";
      // Statuses are drained last, so that none is left behind the end of its scope.
      const batch = [...(got.key === "idle" || got.closed ? [] : [got.value]), ...drain(others), ...drain(statuses)];
      for (const [, report] of batch.sort(([a], [b]) => a - b)) yield report;
    }
  } finally {
    readers.sub(1);
  }
}
