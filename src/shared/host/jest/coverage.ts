// Istanbul, which measures coverage for Jest, Vitest and nyc, puts counters such as `cov_1a2b().s[3]++` into a
// function's text. They lead to an object of the spawner's, which no other thread has.
//
// So the spawner gives each such counter a slot in shared memory, and the threads count there. The tools fetch their
// results from a global variable, which becomes a getter that first moves the threads' counts into them.

import { inJest } from "./realm.js";

/** These are one file's counts, by statement, function and branch. */
type FileCoverage = Record<string, Record<string, number | number[]> | undefined>;
/** This holds the files by their paths. */
type Coverage = Record<string, FileCoverage | undefined>;

interface Counter {
  /** This is the global variable that holds the file. */
  variable: string;
  path: string;
  kind: string;
  index: string;
  /** Only a branch has arms. */
  arm: string | undefined;
}

const VARIABLES = ["__coverage__", "__VITEST_COVERAGE__"];
const COUNTER = /\b(cov_\w+)\(\)\.([sfb])\[(\d+)\](?:\[(\d+)\])?\+\+/g;
const SLOTS = 65_536;

/** The rewritten text calls `count` by this name. */
export const COUNT = "__millrace_count__";

/** Slot 0 tells these from the counts of another root, whose functions may come here by way of a shared context. */
let counts: Uint32Array | undefined;
let inherited = false;
/** Each counter is at the index of its slot, less one. */
const counters: Counter[] = [];
const slots = new Map<string, number>();
const watched = new Set<string>();

/** Returns the counts for a new thread. There are none unless coverage is being measured, or may come to be. */
export function sharedCounts(): Uint32Array | undefined {
  if (counts !== undefined || inherited) return counts;
  if (inJest || process.env.VITEST || VARIABLES.some((variable) => variable in globalThis)) {
    counts = new Uint32Array(new SharedArrayBuffer(SLOTS * 4));
    counts[0] = 1 + Math.random() * 2 ** 31;
  }
  return counts;
}

/** Has one of our threads count for the root. */
export function inheritCounts(given: Uint32Array | undefined): void {
  counts = given;
  inherited = true;
}

export function count(owner: number, slot: number): void {
  if (counts?.[0] === owner) Atomics.add(counts, slot, 1);
}

/** Returns a function's text with counters that work on any thread. One that can be given no slot is left out. */
export function withSharedCounters(text: string): string {
  const files = new Map<string, ReturnType<typeof findFile>>();
  return text.replace(COUNTER, (whole, name: string, kind: string, index: string, arm: string | undefined) => {
    const owner = inherited ? undefined : sharedCounts()?.[0];
    if (owner === undefined) return "0";
    if (!slots.has(whole)) {
      if (!files.has(name)) files.set(name, findFile(name));
      const file = files.get(name);
      if (file === undefined || counters.length + 1 === SLOTS) return "0";
      slots.set(whole, counters.push({ ...file, kind, index, arm }));
      watch(file.variable);
    }
    return `${COUNT}(${owner}, ${slots.get(whole)})`;
  });
}

/** Finds the file whose counters go through the function `name`, which Istanbul names after a hash of the path. */
function findFile(name: string): Pick<Counter, "variable" | "path"> | undefined {
  const { createHash } = process.getBuiltinModule("node:crypto");
  for (const variable of VARIABLES) {
    for (const path of Object.keys(Reflect.get(globalThis, variable) ?? {})) {
      const hash = createHash("sha1").update(path).digest("hex").slice(0, 12);
      if (name === `cov_${Number.parseInt(hash, 16).toString(36)}`) return { variable, path };
    }
  }
  return undefined;
}

function watch(variable: string): void {
  if (watched.has(variable)) return;
  watched.add(variable);
  // Another version of the package may have put its own getter there, which must go on working.
  const earlier = Object.getOwnPropertyDescriptor(globalThis, variable);
  let coverage: Coverage | undefined = earlier?.value;
  Reflect.defineProperty(globalThis, variable, {
    configurable: true,
    enumerable: true,
    get: () => collect(variable, earlier?.get ? earlier.get() : coverage),
    set: earlier?.set ?? ((value: Coverage | undefined) => (coverage = value)),
  });
}

/** Moves what the threads have counted so far into `coverage`, and returns that. */
function collect(variable: string, coverage: Coverage | undefined): Coverage | undefined {
  counters.forEach(({ variable: home, path, kind, index, arm }, at) => {
    const table = home === variable ? coverage?.[path]?.[kind] : undefined;
    const known = table?.[index];
    if (table === undefined || known === undefined) return;
    const more = Atomics.exchange(counts as Uint32Array, at + 1, 0);
    if (typeof known === "number") table[index] = known + more;
    else known[Number(arm)] += more;
  });
  return coverage;
}
