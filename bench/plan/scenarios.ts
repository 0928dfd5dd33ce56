// These are the scenarios, and the cases that a choice of flags makes of them.

import { availableParallelism } from "node:os";
import { floorsOf } from "./floors.js";
import { PROGRAMS, type Program, type ProgramName } from "./programs.js";
import { CAPACITIES, type Case, type Entrant, type Kind, PAYLOADS, type RivalName, type Work } from "./work.js";

export type Dimension = "capacity" | "payload" | "form" | "placement" | "inFlight";
export type Choices = { [D in Dimension]?: Work[D][] };

interface Scenario {
  about: string;
  unit: string;
  base: Partial<Work> & { kind: Kind };
  /** This is what the flags may change. */
  dimensions: Dimension[];
  /** These cases run beside the base one where no flag changes anything. */
  tour?: Partial<Work>[];
  /** These always run beside millrace. If none is named, postMessage does. */
  rivals?: RivalName[];
  /** These run only with `--peers`. */
  peers: RivalName[];
  /** This does what the scenario's cost is judged by. It is millrace again, unless it names another contender. */
  control?: { name: string; contender?: RivalName; change: Partial<Work> };
}

const CHANNEL: Dimension[] = ["capacity", "payload", "form", "placement"];
const POOLS: RivalName[] = ["Go", "Comlink", "piscina", "tinypool"];
const BLOCKING = { form: "blocking" } as const;
const WITHIN = { placement: "within" } as const;

function overChannels(about: string, base: Scenario["base"], more?: Partial<Scenario>): Scenario {
  return { about, unit: "message", base, dimensions: CHANNEL, peers: ["Go"], ...more };
}

const BASICS = {
  sequential: overChannels(
    "one fiber fills a channel and drains it",
    { kind: "sequential", ...WITHIN },
    { dimensions: ["capacity", "payload", "form"], tour: [BLOCKING] },
  ),
  "one-to-one": overChannels(
    "one sender, one receiver",
    { kind: "stream" },
    {
      peers: ["Go", "Comlink"],
      tour: [
        BLOCKING,
        WITHIN,
        ...CAPACITIES.map((capacity) => ({ capacity })),
        ...PAYLOADS.map((payload) => ({ payload })),
      ],
    },
  ),
  "first-100k": overChannels(
    "a channel's first 100,000 values, on threads that have started",
    { kind: "stream", first: 100_000 },
    { dimensions: [] },
  ),
  "many-to-one": overChannels("four senders, one receiver", { kind: "stream", senders: 4 }),
  "many-to-many": overChannels("four senders, four receivers", { kind: "stream", senders: 4, receivers: 4 }),
  contended: overChannels(
    "four senders and four receivers, with both sides on every thread",
    { kind: "stream", senders: 4, receivers: 4, mixed: true },
    { dimensions: ["capacity", "payload", "form"] },
  ),
  "ping-pong": overChannels(
    "a value there and back, with latencies",
    { kind: "ping-pong", capacity: 0 },
    { unit: "round trip", peers: ["Go", "Comlink"], tour: [BLOCKING, WITHIN] },
  ),
  neighbour: overChannels(
    "ping-pong beside a process that comes and goes",
    { kind: "ping-pong", capacity: 0, neighbours: "intermittent" },
    { unit: "round trip" },
  ),
  select: overChannels("one receiver selects over the channels of four senders", { kind: "select", senders: 4 }),
  "select-both": overChannels("four senders and four receivers all select over four channels", {
    kind: "select-both",
    senders: 4,
    receivers: 4,
  }),
  batches: overChannels("one sender, one receiver, 256 values a call", { kind: "batches" }),
  spawn: {
    about: "a trivial task on a warm pool",
    unit: "task",
    base: { kind: "spawn", inFlight: 500 },
    dimensions: ["inFlight"],
    tour: [{ inFlight: 1 }],
    peers: POOLS,
  },
  nursery: {
    about: "a nursery around one trivial fiber, beside a bare spawn",
    unit: "task",
    base: { kind: "nursery" },
    dimensions: [],
    peers: ["Go"],
    control: { name: "bare spawn", change: { kind: "spawn" } },
  },
  closure: {
    about: "a closure over one value, beside a module task that is given it",
    unit: "task",
    base: { kind: "closure", inFlight: 500 },
    dimensions: ["inFlight"],
    peers: ["Go"],
    control: { name: "module task", change: { kind: "spawn" } },
  },
  skynet: {
    about: "a tree of a million fibers, ten children each, summed over channels",
    unit: "leaf",
    base: { kind: "skynet", capacity: 0 },
    dimensions: ["capacity"],
    peers: ["Go"],
  },
  cpu: {
    about: "CPU-bound tasks, beside the same on one thread",
    unit: "task",
    base: { kind: "cpu", inFlight: 64 },
    dimensions: [],
    peers: POOLS,
    control: { name: "one thread", change: { threads: 1 } },
  },
  ndjson: {
    about: "an NDJSON file into another through mapStream, beside the main thread alone",
    unit: "row",
    base: { kind: "ndjson", count: 400_000 },
    dimensions: [],
    rivals: ["piscina"],
    peers: [],
    control: { name: "one thread", contender: "Node", change: { threads: 1 } },
  },
  generator: {
    about: "a generator on another thread yields a million numbers",
    unit: "value",
    base: { kind: "generator", threads: 1, count: 1_000_000 },
    dimensions: [],
    peers: [],
  },
  actor: {
    about: "calls to an object on another thread, one at a time",
    unit: "call",
    base: { kind: "actor", threads: 1 },
    dimensions: [],
    rivals: ["Comlink"],
    peers: [],
  },
} satisfies Record<string, Scenario>;

function scenarioOf(program: ProgramName, { about, unit, threads, crowded }: Program): Scenario {
  const base = { kind: "program", program, threads, neighbours: crowded ? "busy" : undefined } as const;
  return { about, unit, base, dimensions: [], rivals: ["piscina", "tinypool"], peers: [] };
}

const OF_PROGRAMS = Object.fromEntries(
  Object.entries(PROGRAMS).map(([name, program]) => [name, scenarioOf(name as ProgramName, program)]),
) as Record<ProgramName, Scenario>;

export const SCENARIOS = { ...BASICS, ...OF_PROGRAMS };

export type ScenarioName = keyof typeof SCENARIOS;

export const QUICK_SCENARIOS: ScenarioName[] = ["one-to-one", "ping-pong", "spawn"];

const OVER_CHANNELS: Kind[] = ["stream", "batches", "select", "select-both", "ping-pong"];

/** Fills in what `given` leaves open. The pool has a thread a core, unless the work itself decides. */
export function workOf(given: Scenario["base"], threads = availableParallelism()): Work {
  const work: Work = {
    capacity: 1024,
    payload: "number",
    form: "await",
    placement: "across",
    senders: 1,
    receivers: 1,
    inFlight: 1,
    threads,
    ...given,
  };
  const fibers = work.senders + work.receivers;
  if (work.placement === "within") work.threads = 1;
  else if (work.form === "blocking") work.threads = fibers;
  else if (OVER_CHANNELS.includes(work.kind)) work.threads = Math.max(2, Math.min(work.threads, fibers));
  return work;
}

/** Says whether the work would wait for ever, because its only partner is the thread, or the fiber, that waits. */
function isImpossible(work: Work): boolean {
  if (work.kind === "sequential") return work.capacity === 0;
  return work.form === "blocking" && work.placement === "within";
}

function variations(scenario: Scenario, choices: Choices, tour: boolean): Partial<Work>[] {
  const chosen = scenario.dimensions.filter((dimension) => choices[dimension] !== undefined);
  if (chosen.length === 0) return [{}, ...((tour && scenario.tour) || [])];
  return chosen.reduce<Partial<Work>[]>(
    (sofar, dimension) =>
      sofar.flatMap((change) => (choices[dimension] ?? []).map((value) => ({ ...change, [dimension]: value }))),
    [{}],
  );
}

const DESCRIBE: Record<Dimension, (work: Work) => string> = {
  capacity: ({ capacity }) => (capacity === "unbounded" ? capacity : `capacity ${capacity}`),
  payload: ({ payload }) => payload,
  form: ({ form }) => form,
  placement: ({ placement }) => (placement === "across" ? "across threads" : "within one thread"),
  inFlight: ({ inFlight }) => `${inFlight} in flight`,
};

export interface Selection {
  choices: Choices;
  threads?: number;
  peers: boolean;
  quick: boolean;
}

export function casesOf(name: ScenarioName, { choices, threads, peers, quick }: Selection): Case[] {
  const scenario: Scenario = SCENARIOS[name];
  const cases = new Map<string, Case>();
  for (const change of variations(scenario, choices, !quick)) {
    const work = workOf({ ...scenario.base, ...change, ...(threads && { threads }) });
    if (isImpossible(work)) continue;
    const enter = (contender: RivalName): Entrant => ({ name: contender, contender, work });
    const { control, rivals = ["postMessage"] } = scenario;
    const entrants = [
      enter("millrace"),
      ...(control
        ? [{ ...enter(control.contender ?? "millrace"), name: control.name, work: { ...work, ...control.change } }]
        : []),
      ...rivals.map(enter),
      ...(peers ? scenario.peers : []).filter((peer) => peer === "Go" || work.placement === "across").map(enter),
      ...floorsOf(work),
    ];
    const id = [name, ...scenario.dimensions.map((dimension) => work[dimension])].join("/");
    const details = scenario.dimensions.map((dimension) => DESCRIBE[dimension](work));
    if (work.kind === "program") details.push(scenario.about);
    if (work.placement === "across") details.push(work.threads === 1 ? "1 thread" : `${work.threads} threads`);
    const title = `${name}: ${details.filter((detail) => detail !== "across threads").join(", ")}`;
    cases.set(id, { name: id, title, unit: scenario.unit, entrants, goals: [] });
  }
  return [...cases.values()];
}
