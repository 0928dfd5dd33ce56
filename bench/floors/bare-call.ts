// This is the bare call as a contender, outside the programs. The main thread is the caller.

import { type Contender, inLanes, type Outcome, roundTrips, tallying } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import { type BareCall, openCall } from "./call.js";

const JOBS = new URL("./jobs.js", import.meta.url);

function calling(
  job: keyof typeof import("./jobs.js"),
  run: (call: BareCall["call"], count: number) => Promise<Outcome>,
): Contender {
  const { call, close } = openCall(JOBS, job);
  return { run: (count) => run(call, count), close };
}

export function prepare({ kind }: Work): Contender {
  if (kind === "actor") return calling("tally", (add, count) => tallying({ add, reset: () => add(0) }, count));
  if (kind === "ping-pong") return calling("echo", (call, count) => roundTrips("number", count, call));
  return calling("echo", (call, count) => inLanes(count, 1, call));
}
