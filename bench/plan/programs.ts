// A program is a scenario that uses a pool as an application does: with large values, in a young process, or beside
// other work. Its counts are fixed, so every pool is measured at the same age. The code is in ../programs.

/**
 * A gauge is a cost that judges a program in place of its throughput. `launch`, `p90` and `slowest` are in
 * nanoseconds, and `resident`, `peak` and `entry` are in bytes.
 */
export type Gauge = "launch" | "p90" | "slowest" | "resident" | "peak" | "entry";

export interface Program {
  about: string;
  /** This is what is counted, in the singular. */
  unit: string;
  threads: number;
  /** These are the counts of the warm-up and of the timed run, at the usual duration. */
  warmUp: number;
  count: number;
  /** The counts are what the program is about, so no flag changes them. */
  exact?: boolean;
  gauge?: Gauge;
  /** Other processes keep every core busy during the timed run. */
  crowded?: boolean;
  /** millrace's context gets this option. A thread of the other pools takes one job at a time by default. */
  fibersPerThread?: number;
  /** The program calls only this job, with a number, and once at a time for each thread. So a bare call can run it. */
  bareJob?: "echo" | "compute";
  /** piscina's cost over millrace's should be at least this. */
  target?: number;
}

function echoing(value: string, warmUp: number, count: number, target?: number): Program {
  return { about: `${value}, there and back`, unit: "call", threads: 1, warmUp, count, target };
}

function calling(about: string, more: Partial<Program>): Program {
  return { about, unit: "call", threads: 1, warmUp: 500, count: 2000, ...more };
}

function working(about: string, unit: string, warmUp: number, count: number, more: Partial<Program>): Program {
  return { about, unit, threads: 2, warmUp, count, ...more };
}

/** The `uneven` program hands over this many jobs at once. */
export const UNEVEN_BATCH = 24;

/** Each round of the `behind-long` program has one long job and then this many quick ones. */
export const QUICK_JOBS = 6;

const ONCE = { warmUp: 0, count: 1, exact: true };

const TABLE = {
  server: working("HTTP requests that each hand 0.2 ms to a pool", "request", 2000, 4000, { target: 1.1 }),
  "behind-long": working("p90 of quick async jobs beside a long one", "round", 1, 10, { gauge: "p90", target: 0.7 }),
  "behind-long-limited": working("behind-long with one fiber a thread", "round", 1, 10, {
    gauge: "p90",
    fibersPerThread: 1,
    target: 1,
  }),
  uneven: working("batches of light and heavy async jobs", "job", 4, 3 * UNEVEN_BATCH, { target: 0.95 }),
  "busy-machine": calling("calls while other processes hold every core", {
    warmUp: 5000,
    count: 5000,
    crowded: true,
    target: 1,
  }),
  "cold-start": calling("from launch to the first result", { ...ONCE, gauge: "launch", bareJob: "echo", target: 0.9 }),
  "first-200": calling("the 200 calls after the first result", {
    warmUp: 1,
    count: 200,
    exact: true,
    bareJob: "echo",
    target: 2,
  }),
  rows: echoing("5,000 records", 10, 20, 1.3),
  tree: echoing("a syntax tree of 16,383 nodes", 10, 20, 1.3),
  varied: echoing("60 objects whose keys differ", 100, 400, 1),
  numbers: echoing("an array of 200,000 numbers", 10, 20, 2),
  dictionary: echoing("an object with 20,000 keys", 10, 20, 1),
  ascii: echoing("1 MB of ASCII text", 50, 200, 1),
  unicode: echoing("1.2 MB of text in other scripts", 50, 200, 1),
  lines: echoing("10,000 lines of a log", 15, 60, 1),
  "large-bytes": echoing("a Uint8Array of 8 MiB", 10, 40, 1),
  map: echoing("a Map of 20,000 entries", 10, 10),
  dates: echoing("20,000 Dates", 10, 10),
  instances: echoing("10,000 instances of a class", 10, 10),
  floats: echoing("a Float64Array of 200,000", 25, 100),
  moved: calling("a buffer of 64 KiB, transferred", { target: 2 }),
  shared: calling("a SharedArrayBuffer of 1 MiB as the argument", { target: 5 }),
  memory: working("resident size after two jobs at once", "job", 0, 2, {
    exact: true,
    gauge: "resident",
    bareJob: "compute",
    target: 0.9,
  }),
};

export type ProgramName = keyof typeof TABLE;

export const PROGRAMS: Record<ProgramName, Program> = TABLE;

/** Gives the program whose jobs this one runs, which is itself unless it differs from another only in its pool. */
export function workloadOf(name: ProgramName): Exclude<ProgramName, "behind-long-limited"> {
  return name === "behind-long-limited" ? "behind-long" : name;
}

/** Says for how many nominal milliseconds each job of a run computes, in the programs whose jobs do. */
export const EFFORTS = {
  server: () => 0.2,
  "behind-long": (job) => (job % (QUICK_JOBS + 1) === 0 ? 100 : 1),
  uneven: (job) => (job % 2 === 0 ? 2 : 40),
  memory: () => 50,
} satisfies Partial<Record<ProgramName, (job: number) => number>>;
