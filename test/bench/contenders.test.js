import { expect } from "chai";
import { tallying } from "../../dist/bench/contenders/contender.js";
import { withFiles } from "../../dist/bench/measure/files.js";
import { findPeers } from "../../dist/bench/measure/peers.js";
import { runnerApart } from "../../dist/bench/measure/process.js";
import { expectedChecksum } from "../../dist/bench/plan/checksum.js";
import { workOf } from "../../dist/bench/plan/scenarios.js";
import { run } from "../support/child.js";

const MANY = { senders: 4, receivers: 4 };
const WITHIN = { placement: "within" };
const PING_PONG = [{ kind: "ping-pong", capacity: 0 }, 40];
const SPAWN = [{ kind: "spawn", threads: 1, inFlight: 500 }, 1100];
const GENERATOR = [{ kind: "generator", threads: 1 }, 1100];
const ACTOR = [{ kind: "actor", threads: 1 }, 40];
const MOVED_RESULT = [{ kind: "moved-result", threads: 1 }, 3];
const NDJSON = [{ kind: "ndjson" }, 1500];
const [LIST_MAP, LIST_STREAM, SLOW_MAP] = ["list-map", "list-stream", "slow-map"].map((kind) => [{ kind }, 1101]);
const IN_PARTS = ["aggregate", "smooth", "filter"].map((kind) => [{ kind }, 20_001]);

/** Each kind of work and each payload, with counts that leave a remainder wherever they are divided. */
const WORK = [
  [{ kind: "sequential", ...WITHIN, payload: "string", capacity: 64 }, 1100],
  [{ kind: "stream", ...MANY, capacity: 0 }, 301],
  [{ kind: "stream", ...MANY, mixed: true, capacity: 64 }, 1101],
  [{ kind: "stream", ...WITHIN, payload: "bytes", capacity: "unbounded" }, 1100],
  [{ kind: "batches", ...WITHIN }, 1100],
  [{ kind: "select", senders: 4, ...WITHIN, payload: "object" }, 1101],
  [{ kind: "select-both", ...MANY, ...WITHIN, capacity: 1 }, 301],
  PING_PONG,
  [{ kind: "nursery", threads: 1 }, 20],
  [{ kind: "skynet", capacity: 0 }, 1000],
  [{ kind: "cpu", threads: 1, inFlight: 64 }, 5],
];

const BLOCKING = [
  [{ kind: "batches", form: "blocking", payload: "bytes" }, 300],
  [{ kind: "select-both", form: "blocking" }, 1100],
  [{ kind: "ping-pong", form: "blocking", capacity: 0 }, 40],
];

async function check(contender, [given, count], goProgram) {
  const work = workOf(given, 2);
  const runner = await withFiles({ contender, work }, (entrant) =>
    runnerApart(entrant, { goProgram, timeoutMs: 20_000 }),
  );
  const { checksum, latencies } = await runner.run(count).finally(runner.close);
  expect(checksum, JSON.stringify(given)).to.equal(expectedChecksum(work, count));
  if (work.kind === "ping-pong") expect(latencies).to.have.length(3);
}

async function checkAll(contender, jobs, goProgram) {
  for (let first = 0; first < jobs.length; first += 3) {
    await Promise.all(jobs.slice(first, first + 3).map((job) => check(contender, job, goProgram)));
  }
}

describe("bench: every contender delivers every message", () => {
  for (const [contender, jobs] of Object.entries({
    millrace: [
      ...WORK,
      ...BLOCKING,
      [{ kind: "closure", threads: 1, inFlight: 500 }, 1100],
      GENERATOR,
      ACTOR,
      NDJSON,
      [{ kind: "ndjson", ranges: true }, 1500],
      MOVED_RESULT,
      LIST_MAP,
      LIST_STREAM,
      SLOW_MAP,
      [{ kind: "slow-stream" }, 1101],
      ...IN_PARTS,
    ],
    Node: [NDJSON, LIST_MAP, LIST_STREAM, ...IN_PARTS],
    postMessage: [...WORK, GENERATOR, SLOW_MAP, ...IN_PARTS],
    Comlink: [[{ kind: "stream", payload: "bytes" }, 600], PING_PONG, SPAWN, ACTOR],
    piscina: [SPAWN, NDJSON, MOVED_RESULT],
    tinypool: [SPAWN],
    "bare ring": [
      [{ kind: "stream", capacity: 1 }, 301],
      [{ kind: "stream", ...MANY, mixed: true, capacity: 5 }, 1101],
      [{ kind: "generator", threads: 1, capacity: 16 }, 1100],
    ],
    "bare call": [PING_PONG, [{ kind: "spawn" }, 1100], ACTOR, [{ kind: "program", program: "memory" }, 2]],
  })) {
    it(contender, () => checkAll(contender, jobs));
  }

  it("and an actor that forgets its state gets a wrong checksum", async () => {
    const { checksum } = await tallying({ add: async (mark) => mark, reset: async () => {} }, 3);
    expect(checksum).to.not.equal(expectedChecksum({ kind: "actor" }, 3));
  });

  it("Go, which is missing only where there is no go command", async () => {
    const { goProgram, missing } = await findPeers(["Go"]);
    const installed = await run("go", ["version"]).then(
      () => true,
      () => false,
    );
    expect(missing).to.eql(installed ? {} : { Go: "not installed (no go on the PATH)" });
    if (installed) await checkAll("Go", [...WORK, SPAWN], goProgram);
  });
});
