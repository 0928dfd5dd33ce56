// This file runs a contender in this process, under the clock.

import type { Contender, Outcome, Prepare } from "../contenders/contender.js";
import { type Entrant, isAboutData, isAboutLists } from "../plan/work.js";

export interface Reading extends Outcome {
  wallMs: number;
  /** This counts user and system time, on all the threads of the process. */
  cpuMs: number;
  /** This is the most resident memory that the process has had so far. */
  peakBytes?: number;
}

/** A runner is a contender that is ready for timed runs, here or in a process of its own. */
export interface Runner {
  run(count: number): Promise<Reading>;
  close(): Promise<unknown>;
}

/** Loads no more than this one contender, so that the others need not be installed. */
async function load({ contender, work }: Entrant): Promise<Prepare> {
  if (work.program !== undefined) return (await import("../programs/program.js")).loadProgram(work.program, contender);
  if (work.servers !== undefined) return (await import("../contenders/remote.js")).loadRemote(contender);
  if (work.kind === "ndjson") return (await import("../contenders/ndjson.js")).loadNdjson(contender);
  if (isAboutData(work)) return (await import("../data/load.js")).loadData(contender);
  if (isAboutLists(work)) return (await import("../lists/load.js")).loadLists(contender);
  if (work.kind === "import") return (await import("../contenders/millrace-import.js")).prepare;
  if (contender === "millrace" && work.kind === "closure") {
    return (await import("../contenders/millrace-closure.js")).prepare;
  }
  if (contender === "millrace") return (await import("../contenders/millrace.js")).prepare;
  if (contender === "postMessage") return (await import("../contenders/post-message.js")).prepare;
  if (contender === "bare ring") return (await import("../floors/bare-ring.js")).prepare;
  if (contender === "bare call") return (await import("../floors/bare-call.js")).prepare;
  if (contender === "Comlink") return (await import("../contenders/comlink.js")).prepare;
  const { prepareWith } = await import("../contenders/pool.js");
  const Pool = contender === "piscina" ? (await import("piscina")).Piscina : (await import("tinypool")).Tinypool;
  return () => prepareWith(Pool, work);
}

export async function runnerHere(entrant: Entrant): Promise<Runner> {
  const prepare = await load(entrant);
  let contender: Contender | undefined;
  return {
    async run(count) {
      let [before, start] = [process.cpuUsage(), performance.now()];
      // The threads start under the clock, so a cold run includes all of their start, whenever a library begins it.
      contender ??= prepare(entrant.work);
      if (contender.stage !== undefined) {
        await contender.stage(count);
        [before, start] = [process.cpuUsage(), performance.now()];
      }
      const { checksum, latencies, cost } = await contender.run(count);
      const wallMs = performance.now() - start;
      const { user, system } = process.cpuUsage(before);
      const peakBytes = process.resourceUsage().maxRSS * 1024;
      contender.verify?.();
      return { wallMs, cpuMs: (user + system) / 1000, checksum: checksum >>> 0, peakBytes, latencies, cost };
    },
    close: async () => contender?.close(),
  };
}
