// A tally has the running totals of one scope name. Any thread can find one, or add one, without waiting.
//
// They form a list that only grows. Each link is a channel of capacity 1 whose value is never received, only looked
// at: `trySend` on the last link appends atomically, and of two threads that race, the loser reads the winner's entry.

import { Channel } from "../../channel/channel.js";
import { peekFirst } from "../../channel/ops/receive.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { Atomic } from "../../shared/sync/atomic.js";

/**
 * What `scheduler.named` gives: the sum of the scopes of one name.
 *
 * @example
 * ```ts
 * const scheduler = new Scheduler();
 * await scheduler.schedule((context) => context.scope("rows", (scope) => scope.progress(8, 8)));
 * await scheduler.join();
 * const { current, total, fraction, elapsed, remaining } = scheduler.named("rows");
 * console.log(current, total, fraction, elapsed >= 0, remaining); // 8 8 1 true 0
 * ```
 */
export interface Progress {
  /** How much has been done, in the scopes' own units. */
  current: number;
  /** How much there is to do, as far as the scopes have said. */
  total: number;
  /** The share that has been done, from 0 to 1. It is 0 while the total is. */
  fraction: number;
  /** The milliseconds since the first of the scopes began. It stands still while none is open. */
  elapsed: number;
  /** The milliseconds that are left at the pace so far. It is `Infinity` while there is a total and no progress yet. */
  remaining: number;
}

export interface Tally {
  name: string;
  startedAt: number;
  current: Atomic;
  total: Atomic;
  open: Atomic;
  /** The last scope ended this many microseconds after `startedAt`. */
  lastEnd: Atomic;
  next: TallyLink;
}

export type TallyLink = Channel<Tally>;

/** For each list, this has the entries that this thread has read, and the link that it has come to. */
const indexes = new WeakMap<TallyLink, { known: Map<string, Tally>; last: TallyLink }>();

function lookUp(list: TallyLink, name: string): { tally: Tally | undefined; last: TallyLink } {
  const index = indexes.get(list) ?? { known: new Map<string, Tally>(), last: list };
  indexes.set(list, index);
  while (!index.known.has(name) && index.last.length > 0) {
    const tally = peekFirst(index.last) as Tally;
    index.known.set(tally.name, tally);
    index.last = tally.next;
  }
  return { tally: index.known.get(name), last: index.last };
}

export function tallyOf(list: TallyLink, name: string): Tally {
  for (;;) {
    const { tally, last } = lookUp(list, name);
    if (tally !== undefined) return tally;
    const [current, total, open, lastEnd] = [new Atomic(), new Atomic(), new Atomic(), new Atomic()];
    last.trySend({ name, startedAt: sharedNow(list.heap), current, total, open, lastEnd, next: new Channel<Tally>(1) });
  }
}

export function closeTally(tally: Tally): void {
  tally.lastEnd.set(Math.max(0, Math.round((sharedNow(tally.open.heap) - tally.startedAt) * 1000)));
  tally.open.sub(1);
}

export function progressOf(list: TallyLink, name: string): Progress {
  const { tally } = lookUp(list, name);
  if (tally === undefined) return { current: 0, total: 0, fraction: 0, elapsed: 0, remaining: 0 };
  // A scope raises the total before the count, so read them the other way round.
  const current = tally.current.get();
  const total = tally.total.get();
  const elapsed =
    tally.open.get() > 0 ? Math.max(0, sharedNow(list.heap) - tally.startedAt) : tally.lastEnd.get() / 1000;
  const fraction = total === 0 ? 0 : Math.min(1, current / total);
  if (current >= total) return { current, total, fraction, elapsed, remaining: 0 };
  const remaining = current === 0 ? Number.POSITIVE_INFINITY : (elapsed * (total - current)) / current;
  return { current, total, fraction, elapsed, remaining };
}
