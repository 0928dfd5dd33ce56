// These are millrace's contenders in the rows about data for threads.

import { isDeepStrictEqual } from "node:util";
import { Parallel, runtimeStats, SharedMap, SharedValue, tasks } from "millrace";
import { type Contender, total } from "../contenders/contender.js";
import type { DataKind, Work } from "../plan/work.js";
import { firstAnswers, lookUps, termCalls, terms } from "./drivers.js";
import { resultCalls } from "./large-result.js";
import { onEveryThread } from "./meeting.js";
import { checkWrites, growTo, records, type User } from "./records.js";

const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));

function poolOf({ threads }: Work): Parallel {
  return new Parallel("bench", { min: threads, max: threads });
}

function sharedValue(work: Work): Contender {
  const pool = poolOf(work);
  const value = new SharedValue(terms());
  return { run: termCalls((term) => pool.spawn(jobs.readValue, value, term)), close: () => pool.close() };
}

function tableStart(work: Work): Contender {
  let pool: Parallel | undefined;
  return {
    run(count) {
      const table = SharedMap.from(records(count));
      const started = poolOf(work);
      pool = started;
      return firstAnswers(work, count, (question) => started.spawn(jobs.findId, question, table));
    },
    close: async () => pool?.close(),
  };
}

function tableThreads(work: Work): Contender {
  const { threads, writeEvery } = work;
  const pool = poolOf(work);
  const table = new SharedMap<string, User>();
  let size = 0;
  return {
    stage(count) {
      size = count;
      growTo(table, size);
      return Promise.all(
        onEveryThread(threads, count, (meeting, share) => pool.spawn(jobs.stageShare, meeting, share, size)),
      );
    },
    run: (count) =>
      total(onEveryThread(threads, count, (meeting) => pool.spawn(jobs.performShare, meeting, table, writeEvery))),
    verify() {
      if (writeEvery !== undefined) checkWrites(table, size, writeEvery);
    },
    close: () => pool.close(),
  };
}

function tableFill({ gauge }: Work): Contender {
  // The warm-up's table is kept, so that the timed run gets fresh pages and does not pay for freeing it.
  const tables: SharedMap<string, User>[] = [];
  let pairs: [string, User][];
  return {
    stage(count) {
      pairs = [...records(count)];
    },
    async run(count) {
      const before = runtimeStats().heapBytesUsed;
      tables.unshift(SharedMap.from(pairs));
      return { checksum: tables[0].size, cost: gauge && (runtimeStats().heapBytesUsed - before) / count };
    },
    verify() {
      const isKept = ([login, user]: [string, User]): boolean => isDeepStrictEqual(tables[0].get(login), user);
      if (!pairs.every(isKept)) throw new Error("a record came back changed");
    },
    close: async () => {},
  };
}

function movedResult(work: Work): Contender {
  const pool = poolOf(work);
  const { moveResult } = tasks<typeof import("./millrace-mover.js")>(new URL("./millrace-mover.js", import.meta.url));
  return { run: resultCalls((mark) => pool.spawn(moveResult, mark, work.blank)), close: () => pool.close() };
}

const CONTENDERS: Record<DataKind, (work: Work) => Contender> = {
  "shared-value": sharedValue,
  "table-start": tableStart,
  "table-get": () => lookUps(new SharedMap<string, User>()),
  "table-threads": tableThreads,
  "table-fill": tableFill,
  "moved-result": movedResult,
};

export function prepare(work: Work): Contender {
  return CONTENDERS[work.kind as DataKind](work);
}
