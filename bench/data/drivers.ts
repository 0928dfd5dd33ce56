// These are the parts of the rows about data for threads that are the same for millrace and for its rival.

import { type Contender, inLanes, type Outcome, total } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import type { Question } from "./jobs.js";
import { onEveryThread } from "./meeting.js";
import { growTo, loginOf, type Operations, operationsOf, perform, type Table } from "./records.js";

type Ask<T> = (question: T) => PromiseLike<number | undefined>;

const TERMS = 20_000;

export function terms(): Map<string, number> {
  return new Map(Array.from({ length: TERMS }, (_, index) => [`term${index}`, index]));
}

/** Asks for one term at a time. The value of each is the mark of its call. */
export function termCalls(ask: Ask<string>): Contender["run"] {
  const keys = [...terms().keys()];
  return (count) => inLanes(count, 1, (mark) => ask(keys[mark]) as PromiseLike<number>);
}

/** Has every thread look up the last of `count` records, and reads the gauge once all have answered. */
export async function firstAnswers({ threads, gauge }: Work, count: number, ask: Ask<Question>): Promise<Outcome> {
  const login = loginOf(count - 1);
  const { checksum } = await total(onEveryThread(threads, count, (meeting) => ask({ meeting, login })));
  // This clock starts when the process does.
  return { checksum, cost: gauge === "resident" ? process.memoryUsage.rss() : performance.now() * 1e6 };
}

/** Makes as many look-ups on this thread as the table has records. */
export function lookUps(table: Table): Contender {
  let operations: Operations;
  return {
    stage(count) {
      growTo(table, count);
      operations = operationsOf({ first: 0, end: count }, count);
    },
    run: async () => ({ checksum: perform(table, operations) }),
    close: async () => {},
  };
}
