// This file spawns a real closure, and is the only one that is built with the closure transform.

import { Parallel } from "millrace";
import type { Work } from "../plan/work.js";
import { type Contender, inLanes } from "./contender.js";

export function prepare(work: Work): Contender {
  const context = new Parallel("bench", { min: work.threads, max: work.threads });
  return {
    run: (count) => inLanes(count, work.inFlight, (mark) => context.spawn(() => mark)),
    close: () => context.close(),
  };
}
