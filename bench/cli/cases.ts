// This file works out the cases that a command line asks for.

import { casesOf, QUICK_SCENARIOS, SCENARIOS, type ScenarioName } from "../plan/scenarios.js";
import { TARGETS } from "../plan/targets.js";
import type { Case } from "../plan/work.js";
import type { Options } from "./options.js";
import { quoted, UsageError } from "./usage-error.js";

function checkNames(names: string[], known: string[], what: string): void {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`unknown ${what} ${quoted(unknown)}; there are ${known.join(", ")}`);
}

function targetCases({ names, choices, threads, messages }: Options): Case[] {
  const known = TARGETS.map(({ name }) => name);
  checkNames(names, known, "row");
  if (Object.keys(choices).length > 0 || threads !== undefined || messages !== undefined) {
    throw new UsageError("the rows of --targets are fixed; to vary the work, leave out --targets and name a scenario");
  }
  return TARGETS.filter(({ name }) => names.length === 0 || names.includes(name));
}

function scenarioCases(options: Options): Case[] {
  const known = Object.keys(SCENARIOS);
  checkNames(options.names, known, "scenario");
  const names = options.names.length > 0 ? options.names : options.quick ? QUICK_SCENARIOS : known;
  return names.flatMap((name) => {
    const cases = casesOf(name as ScenarioName, options);
    if (cases.length > 0 || options.names.length === 0) return cases;
    throw new UsageError(
      name === "sequential"
        ? "sequential needs a capacity of 1 or more, since its one fiber cannot meet itself"
        : `${name} cannot block within one thread, since its partner would never run; use --form await`,
    );
  });
}

/** Returns the first of the cases, with the one entrant that `--in-process` names. */
function alone([first]: Case[], wanted: string): Case {
  const local = first.entrants.filter(({ contender }) => contender !== "Go");
  const entrant = local.find(({ name }) => name.toLowerCase() === wanted.toLowerCase());
  if (entrant !== undefined) return { ...first, entrants: [entrant], goals: [] };
  const names = local.map(({ name }) => quoted(name)).join(" or ");
  throw new UsageError(`for ${first.name}, --in-process takes ${names}, not ${quoted(wanted)}`);
}

/**
 * A cold case has a name of its own, so that no reader of the JSON matches it with a warm one. It has no goals, since
 * those are set for warm runs.
 */
function chilled(warm: Case): Case {
  return { ...warm, name: `${warm.name}/cold`, title: `${warm.title}, cold`, goals: [] };
}

function warmCases(options: Options): Case[] {
  const { inProcess, targets, names } = options;
  if (inProcess === undefined) return targets ? targetCases(options) : scenarioCases(options);
  if (names.length !== 1)
    throw new UsageError("--in-process needs the name of one scenario, or of one row of --targets");
  return [alone(targets ? targetCases(options) : scenarioCases({ ...options, peers: true }), inProcess)];
}

export function chosenCases(options: Options): Case[] {
  if (options.cold && options.inProcess !== undefined && (options.runs ?? 1) > 1) {
    throw new UsageError("only the first run of a process is cold; with --cold and --in-process, leave out --runs");
  }
  const cases = warmCases(options);
  return options.cold ? cases.map(chilled) : cases;
}
