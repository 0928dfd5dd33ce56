// This file turns the words after `millrace bench` into options.

import { MOST_MESSAGES } from "../measure/sample.js";
import { SCENARIOS, type Selection } from "../plan/scenarios.js";
import { TARGETS } from "../plan/targets.js";
import { CAPACITIES, type Capacity, FORMS, PAYLOADS, PLACEMENTS } from "../plan/work.js";
import { quoted, UsageError } from "./usage-error.js";

export interface Options extends Selection {
  /** Scenarios or, with `targets`, rows. */
  names: string[];
  help: boolean;
  targets: boolean;
  cold: boolean;
  messages?: number;
  durationMs?: number;
  runs?: number;
  timeoutMs: number;
  inProcess?: string;
  compare?: string;
  /** Files to write. "-" is the standard output. */
  json?: string;
  html?: string;
  svg?: string;
  markdown?: string;
}

function whole(flag: string, text: string, least: number, most: number, alternative = ""): number {
  const value = /^\d[\d_]*(e\d+)?$/.test(text) ? Number(text.replaceAll("_", "")) : Number.NaN;
  if (value >= least && value <= most) return value;
  throw new UsageError(`${flag} takes a whole number from ${least} to ${most}${alternative}, not ${quoted(text)}`);
}

function listOf<T>(text: string, all: readonly T[], parse: (item: string) => T): T[] {
  return text === "all" ? [...all] : text.split(",").map((item) => parse(item.trim()));
}

function wordsOf<T extends string>(flag: string, text: string, all: readonly T[]): T[] {
  return listOf(text, all, (item) => {
    if (all.includes(item as T)) return item as T;
    throw new UsageError(`${flag} takes ${all.join(", ")} or all, not ${quoted(item)}`);
  });
}

function capacityOf(text: string): Capacity {
  return /^(unbounded|infinity)$/i.test(text)
    ? "unbounded"
    : whole("--capacity", text, 0, 2 ** 24, ", unbounded or all");
}

type Change = Partial<Options>;

const SWITCHES: Record<string, Change> = {
  "--cold": { cold: true },
  "--help": { help: true },
  "-h": { help: true },
  "--peers": { peers: true },
  "--quick": { quick: true },
  "--targets": { targets: true },
};

const SETTINGS: Record<string, (text: string, flag: string) => Change> = {
  "--capacity": (text) => ({ choices: { capacity: listOf<Capacity>(text, CAPACITIES, capacityOf) } }),
  "--payload": (text, flag) => ({ choices: { payload: wordsOf(flag, text, PAYLOADS) } }),
  "--form": (text, flag) => ({ choices: { form: wordsOf(flag, text, FORMS) } }),
  "--placement": (text, flag) => ({ choices: { placement: wordsOf(flag, text, PLACEMENTS) } }),
  "--in-flight": (text, flag) => ({ choices: { inFlight: listOf(text, [1, 500], (n) => whole(flag, n, 1, 100_000)) } }),
  "--threads": (text, flag) => ({ threads: whole(flag, text, 1, 128) }),
  "--messages": (text, flag) => ({ messages: whole(flag, text, 1, MOST_MESSAGES) }),
  "--duration": (text, flag) => ({ durationMs: whole(flag, text, 1, 60_000) }),
  "--runs": (text, flag) => ({ runs: whole(flag, text, 1, 1000) }),
  "--timeout": (text, flag) => ({ timeoutMs: whole(flag, text, 1, 86_400_000) }),
  "--in-process": (inProcess) => ({ inProcess }),
  "--compare": (compare) => ({ compare }),
  "--json": (json) => ({ json }),
  "--html": (html) => ({ html }),
  "--svg": (svg) => ({ svg }),
  "--markdown": (markdown) => ({ markdown }),
};

const DEFAULT_FILES: Record<string, string> = {
  "--json": "-",
  "--html": "millrace-bench.html",
  "--svg": "millrace-bench.svg",
  "--markdown": "millrace-bench.md",
};

function isName(word: string): boolean {
  return Object.hasOwn(SCENARIOS, word) || TARGETS.some(({ name }) => name === word);
}

/** Takes a flag's value off the front of `rest`. A file may be left out, so a name after its flag is not one. */
function takeValue(flag: string, rest: string[]): string | undefined {
  if (rest.length === 0 || /^-[-a-z]/.test(rest[0]) || (flag in DEFAULT_FILES && isName(rest[0]))) {
    return DEFAULT_FILES[flag];
  }
  return rest.shift();
}

function changeOf(word: string, rest: string[]): Change {
  const [, flag, attached] = /^([^=]*)(?:=(.*))?$/s.exec(word) as (string | undefined)[] as [string, string, string?];
  if (flag in SWITCHES) {
    if (attached !== undefined) throw new UsageError(`${flag} takes no value`);
    return SWITCHES[flag];
  }
  if (!(flag in SETTINGS)) throw new UsageError(`unknown flag ${quoted(flag)}; see millrace bench --help`);
  const text = attached ?? takeValue(flag, rest);
  if (!text) throw new UsageError(`${flag} needs a value; see millrace bench --help`);
  return SETTINGS[flag](text, flag);
}

export function parseOptions(words: string[]): Options {
  let options: Options = {
    names: [],
    choices: {},
    cold: false,
    help: false,
    peers: false,
    quick: false,
    targets: false,
    timeoutMs: 120_000,
  };
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === "--") continue;
    const change = word.startsWith("-") ? changeOf(word, rest) : { names: [...new Set([...options.names, word])] };
    options = { ...options, ...change, choices: { ...options.choices, ...change.choices } };
  }
  return options;
}
