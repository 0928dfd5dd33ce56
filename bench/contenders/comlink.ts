// This is Comlink as a contender. It has calls only, so the main thread is the sender, and a message is a call.

import { Worker } from "node:worker_threads";
import { wrap } from "comlink";
import type { Work } from "../plan/work.js";
import { endpointOf } from "./comlink-endpoint.js";
import { type Contender, inLanes, type Outcome, roundTrips, tallying } from "./contender.js";
import type { Tally } from "./jobs.js";
import { payloadOf } from "./payloads.js";

type Call = (value: unknown) => Promise<number>;

const PIPELINED_CALLS = 500;
const WORKER = new URL("./comlink-worker.js", import.meta.url);

function pingPong(work: Work, [call]: Call[], count: number): Promise<Outcome> {
  return roundTrips(work.payload, count, call);
}

function stream(work: Work, [call]: Call[], count: number): Promise<Outcome> {
  const { make } = payloadOf(work.payload);
  return inLanes(count, PIPELINED_CALLS, (mark) => call(make(mark - 1)));
}

function pool(work: Work, calls: Call[], count: number): Promise<Outcome> {
  return inLanes(count, work.inFlight, (mark, lane) => calls[lane % calls.length](mark));
}

function actor(work: Work): Contender {
  const worker = new Worker(WORKER, { workerData: work });
  // Comlink makes a new proxy each time that a method is read, so each is read only once.
  const { add, reset } = wrap<Tally>(endpointOf(worker));
  return { run: (count) => tallying({ add, reset }, count), close: () => worker.terminate() };
}

export function prepare(work: Work): Contender {
  if (work.kind === "actor") return actor(work);
  const run = work.kind === "stream" ? stream : work.kind === "ping-pong" ? pingPong : pool;
  const workers = Array.from(
    { length: run === pool ? work.threads : 1 },
    () => new Worker(WORKER, { workerData: work }),
  );
  const calls = workers.map((worker) => wrap<(value: unknown) => number>(endpointOf(worker)));
  return {
    run: (count) => run(work, calls, count),
    close: () => Promise.all(workers.map((worker) => worker.terminate())),
  };
}
