// These are piscina's contenders in the rows about data for threads. Each thread gets a copy of the `workerData`.

import { Piscina } from "piscina";
import type { Contender } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import { firstAnswers, termCalls, terms } from "./drivers.js";
import { resultCalls } from "./large-result.js";
import { records } from "./records.js";

function poolOf({ threads }: Work, module: string, name: string, workerData?: unknown): Piscina {
  const filename = new URL(module, import.meta.url).href;
  return new Piscina({ filename, name, workerData, minThreads: threads, maxThreads: threads, recordTiming: false });
}

function sharedValue(work: Work): Contender {
  const pool = poolOf(work, "./jobs.js", "readWorkerData", terms());
  return { run: termCalls((term) => pool.run(term)), close: () => pool.destroy() };
}

function tableStart(work: Work): Contender {
  let pool: Piscina | undefined;
  return {
    run(count) {
      const started = poolOf(work, "./jobs.js", "findId", new Map(records(count)));
      pool = started;
      return firstAnswers(work, count, (question) => started.run(question));
    },
    close: async () => pool?.destroy(),
  };
}

function movedResult(work: Work): Contender {
  const pool = poolOf(work, "./piscina-mover.js", "moveResult");
  return { run: resultCalls((mark) => pool.run([mark, work.blank])), close: () => pool.destroy() };
}

export function prepare(work: Work): Contender {
  if (work.kind === "moved-result") return movedResult(work);
  return work.kind === "shared-value" ? sharedValue(work) : tableStart(work);
}
