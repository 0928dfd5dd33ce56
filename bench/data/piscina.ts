// These are piscina's contenders in the rows about data for threads. Each thread gets a copy of the `workerData`.

import { Piscina } from "piscina";
import type { Contender } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import { firstAnswers, termCalls, terms } from "./drivers.js";
import { records } from "./records.js";

function poolOf({ threads }: Work, name: keyof typeof import("./jobs.js"), workerData: unknown): Piscina {
  const filename = new URL("./jobs.js", import.meta.url).href;
  return new Piscina({ filename, name, workerData, minThreads: threads, maxThreads: threads, recordTiming: false });
}

function sharedValue(work: Work): Contender {
  const pool = poolOf(work, "readWorkerData", terms());
  return { run: termCalls((term) => pool.run(term)), close: () => pool.destroy() };
}

function tableStart(work: Work): Contender {
  let pool: Piscina | undefined;
  return {
    run(count) {
      const started = poolOf(work, "findId", new Map(records(count)));
      pool = started;
      return firstAnswers(work, count, (question) => started.run(question));
    },
    close: async () => pool?.destroy(),
  };
}

export function prepare(work: Work): Contender {
  return work.kind === "shared-value" ? sharedValue(work) : tableStart(work);
}
