// These are the rows of `--targets`: what millrace holds itself to, beside which peer.

import { ROW_BYTES } from "../contenders/ndjson-rows.js";
import { AMONG, PASSES } from "../lists/inputs.js";
import { floorsOf } from "./floors.js";
import { type Gauge, PROGRAMS, type ProgramName } from "./programs.js";
import { SCENARIOS, type ScenarioName, workOf } from "./scenarios.js";
import type { Case, DataKind, Entrant, Goal, Kind, ListKind, RivalName, Work } from "./work.js";

/** A bound is a goal, a rival, or both. `change` says how the rival's work differs from millrace's. */
type Bound = { goal?: Goal; rival?: { name: string; contender: RivalName; change?: Partial<Work> } };

function beside(contender: RivalName, name: string = contender): Bound {
  return { rival: { name, contender } };
}

function times(atLeast: number, contender: RivalName, over: string = contender, change?: Partial<Work>): Bound {
  return { goal: { measure: "throughput", over, atLeast }, rival: { name: over, contender, change } };
}

function costs(atMost: number, over: string, change: Partial<Work>, contender: RivalName = "millrace"): Bound {
  return { goal: { measure: "cost", over, atMost }, rival: { name: over, contender, change } };
}

function under(measure: "memory" | "time" | "load", limit: number): Bound {
  return { goal: { measure, under: limit } };
}

function caseOf(name: string, title: string, unit: string, work: Work, bounds: Bound[]): Case {
  const entrants: Entrant[] = [{ name: "millrace", contender: "millrace", work }];
  for (const { rival } of bounds) {
    if (rival === undefined) continue;
    entrants.push({ name: rival.name, contender: rival.contender, work: { ...work, ...rival.change } });
  }
  return {
    name,
    title,
    unit,
    entrants: [...entrants, ...floorsOf(work)],
    goals: bounds.flatMap(({ goal }) => goal ?? []),
  };
}

function row(name: string, title: string, scenario: ScenarioName, change: Partial<Work>, ...bounds: Bound[]): Case {
  const { base, unit } = SCENARIOS[scenario];
  return caseOf(name, title, unit, workOf({ ...base, ...change }), bounds);
}

function alone(kind: Kind, title: string, unit: string, bound: Bound): Case {
  return caseOf(kind, title, unit, workOf({ kind }, 2), [bound]);
}

function program(name: ProgramName): Case {
  const { about, gauge: measure = "throughput", target: atLeast } = PROGRAMS[name];
  const goal: Goal | undefined = atLeast === undefined ? undefined : { measure, over: "piscina", atLeast };
  return row(name, about, name, {}, { ...beside("piscina"), goal }, beside("tinypool"));
}

/** A row of the large table counts its records, or as many operations on them. */
function table(name: string, title: string, kind: DataKind, change: Partial<Work>, bound: Bound): Case {
  const unit = kind === "table-start" || kind === "table-fill" ? "record" : "operation";
  return caseOf(name, title, unit, workOf({ kind, count: RECORDS, ...change }, 1), [bound]);
}

function tableStart(name: string, title: string, gauge: Gauge, atLeast: number): Case {
  const bound: Bound = { ...beside("piscina"), goal: { measure: gauge, over: "piscina", atLeast } };
  return table(name, title, "table-start", { threads: 4, gauge }, bound);
}

function tableThreads(name: string, title: string, atLeast: number, change?: Partial<Work>): Case {
  const bound = times(atLeast, "millrace", "one thread", { threads: 1 });
  return table(name, title, "table-threads", { threads: 2, ...change }, bound);
}

function list(name: string, title: string, change: Partial<Work> & { kind: ListKind }, ...bounds: Bound[]): Case {
  return caseOf(name, title, change.kind === "aggregate" ? "row" : "item", workOf(change, 2), bounds);
}

function trivialList(kind: ListKind, call: string, yardstick: string): Case {
  const bound: Bound = { rival: { name: yardstick, contender: "Node", change: { threads: 1 } } };
  return list(kind, `${call} over ten million trivial items`, { kind, count: 10_000_000 }, bound);
}

function unevenList(kind: ListKind, call: string): Case {
  const title = `${call} with eight slow neighbours, at their worst place`;
  return list(kind, title, { kind, count: AMONG, gauge: "slowest" }, costs(1.2, "perfect split", {}, "postMessage"));
}

function twoServers(rounds: number): Partial<Work> {
  return { servers: 2, inFlight: 16, rounds, count: 1000 / rounds };
}

const NO_SLOWER = times(1, "postMessage");
const ONE_BY_ONE = times(5, "Go", "Go, one by one", { kind: "stream" });
const NO_POOL = [beside("Go"), beside("postMessage", "bare worker")];
const OVER_MAIN_THREAD = times(1.4, "Node", "one thread", { threads: 1 });
/** Three processes share the cores with their compilers, which are done only after some 20,000 tasks. */
const ONE_SERVER = { servers: 1, count: 100_000 };
const OVER_ONE_SERVER = times(1.7, "millrace", "one server", { servers: 1 });
/** A file much shorter than a tenth of this is done before V8's young generations have grown to their working size. */
const LONG_FILE = { threads: 2, count: 2e9 / ROW_BYTES, gauge: "peak" } as const;
const AS_FOR_A_SHORT_FILE = costs(1.2, "short file", { count: LONG_FILE.count / 10 });
function movedResult(name: string, title: string, change: Partial<Work>): Case {
  return caseOf(name, title, "call", workOf({ kind: "moved-result", ...change }, 1), [times(0.9, "piscina")]);
}

const READINGS = { kind: "aggregate", count: 20_000_000 } as const;
const ON_BOTH_CORES = [times(1.8, "Node", "one thread", { threads: 1 }), beside("postMessage", "bare workers")];

const RECORDS = 1_000_000;
const IN_PROPORTION = costs(1.2, "small table", { count: RECORDS / 10 });

export const TARGETS: Case[] = [
  ...(Object.keys(PROGRAMS) as ProgramName[]).map(program),
  row("blocking", "numbers, capacity 1024, blocking", "one-to-one", { form: "blocking" }, times(1, "Go")),
  row("await", "numbers, capacity 1024, await", "one-to-one", {}, times(0.5, "Go"), beside("postMessage")),
  row("first-100k", "a channel's first 100,000 numbers", "first-100k", {}, beside("postMessage")),
  row("batches", "numbers in batches of 256", "batches", {}, ONE_BY_ONE, beside("Go", "Go, slices")),
  row("many-to-many", "four senders and four receivers", "many-to-many", {}, times(0.4, "Go")),
  row("contended", "four and four, both sides on every thread", "contended", {}, beside("Go")),
  row("select", "select over four channels", "select", {}, times(0.5, "Go")),
  row("select-both", "select on both sides", "select-both", {}, beside("Go")),
  row("round-trip", "rendezvous round trip", "ping-pong", {}, times(15, "postMessage")),
  row("neighbour", "round trip beside a process that comes and goes", "neighbour", {}, NO_SLOWER),
  row("local-round-trip", "round trip within one thread", "ping-pong", { placement: "within" }, times(0.5, "Go")),
  row("objects", "objects of five fields", "one-to-one", { payload: "object" }, times(8, "postMessage")),
  row("bytes", "64 KiB of bytes, copied", "one-to-one", { payload: "bytes" }, times(2, "postMessage")),
  row("spawn-many", "a trivial task, 500 in flight", "spawn", {}, times(30, "piscina"), ...NO_POOL),
  row("spawn-one", "a trivial task, one at a time", "spawn", { inFlight: 1 }, times(12, "piscina"), ...NO_POOL),
  row("nursery", "a nursery around one fiber", "nursery", {}, costs(3, "bare spawn", { kind: "spawn" })),
  row("closure", "a closure, 500 in flight", "closure", {}, costs(1.3, "module task", { kind: "spawn" })),
  row("skynet", "skynet", "skynet", {}, times(0.25, "Go"), under("memory", 2 ** 30)),
  row("cpu", "CPU-bound, two threads", "cpu", { threads: 2 }, times(1.85, "millrace", "one thread", { threads: 1 })),
  row(
    "ndjson",
    "NDJSON from file to file, line by line",
    "ndjson",
    { threads: 2 },
    OVER_MAIN_THREAD,
    times(1, "piscina"),
  ),
  row("ndjson-memory", "peak memory for 2 GB of NDJSON, beside 200 MB", "ndjson", LONG_FILE, AS_FOR_A_SHORT_FILE),
  row(
    "ndjson-ranges",
    "NDJSON from file to file, by ranges",
    "ndjson",
    { threads: 2, ranges: true },
    times(1.05, "piscina"),
  ),
  trivialList("list-map", "map", "Array's map"),
  trivialList("list-stream", "mapStream", "async generator"),
  unevenList("slow-map", "map"),
  unevenList("slow-stream", "mapStream"),
  list("aggregate", "400 names' figures from a file of 20 million rows", READINGS, ...ON_BOTH_CORES),
  list(
    "aggregate-memory",
    "peak memory for 240 million such rows, beside 80",
    { ...READINGS, count: 12 * READINGS.count, gauge: "peak" },
    costs(1.2, "short file", { count: 4 * READINGS.count }),
  ),
  list(
    "smooth",
    "a smoothing filter over 20 million shared numbers",
    { kind: "smooth", count: PASSES * 20_000_000 },
    ...ON_BOTH_CORES,
  ),
  list(
    "filter",
    "one in ten picked from 20 million shared numbers",
    { kind: "filter", count: PASSES * 20_000_000 },
    ...ON_BOTH_CORES,
  ),
  row("generator", "a generator of a million numbers", "generator", {}, times(5, "postMessage")),
  row("actor", "an actor's calls, one at a time", "actor", {}, times(8, "Comlink")),
  caseOf("shared-value", "a call that reads a SharedValue", "call", workOf({ kind: "shared-value" }), [
    costs(1.5, "trivial call", { kind: "spawn" }),
    beside("piscina"),
  ]),
  tableStart("table-ready", "until four threads have a million records", "launch", 4),
  tableStart("table-memory", "resident size once they have them", "resident", 3),
  table("table-get", "a look-up among a million records", "table-get", {}, costs(1.5, "Map", {}, "Node")),
  tableThreads("table-readers", "look-ups on two threads", 1.7),
  tableThreads("table-writers", "two threads, one write in ten", 1.3, { writeEvery: 10 }),
  table("table-fill", "storing a million records, beside 100,000", "table-fill", {}, IN_PROPORTION),
  table("table-size", "the room for each of those records", "table-fill", { gauge: "entry" }, IN_PROPORTION),
  movedResult("moved-result", "a result of 64 MiB, written and moved", { count: 100 }),
  movedResult("moved-blank", "a blank result of 64 MiB, moved", { count: 2000, blank: true }),
  row("remote", "a trivial task through a broker, 500 in flight", "spawn", ONE_SERVER, times(0.7, "JetStream")),
  row("remote-cpu", "CPU-bound through a broker, two servers", "cpu", twoServers(10), OVER_ONE_SERVER),
  row("remote-cpu-short", "tasks a tenth as long, two servers", "cpu", twoServers(1), { rival: OVER_ONE_SERVER.rival }),
  row("crowded", "eight threads on two cores", "many-to-many", { threads: 8, cores: 2 }, NO_SLOWER),
  row("one-core", "two threads on one core", "one-to-one", { cores: 1 }, NO_SLOWER),
  row("one-core-round-trip", "round trip on one core", "ping-pong", { cores: 1 }, NO_SLOWER),
  alone("import", "importing the package", "import", under("time", 15e6)),
  alone("idle", "an idle context", "millisecond", under("load", 0.01)),
  alone("trickle", "one message a millisecond", "message", under("load", 0.15)),
];
