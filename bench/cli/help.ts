import { SCENARIOS } from "../plan/scenarios.js";
import { TARGETS } from "../plan/targets.js";

function list(entries: string[][]): string {
  return entries.map(([name, about]) => `  ${name.padEnd(22)}${about}`).join("\n");
}

export const HELP = `Usage: millrace bench [scenario...] [flags]
       millrace bench --targets [row...] [flags]
       millrace serve --help

Measures channels and tasks beside plain postMessage, and whole programs (the
scenarios from server on) beside piscina and tinypool. Contenders take turns,
each in a fresh process and after a warm-up, and every result is checked.
A bare ring or a bare call in shared memory, with no guarantees, shows the floor.

Scenarios (all of them, if none is named):
${list(Object.entries(SCENARIOS).map(([name, { about }]) => [name, about]))}

What to run (a LIST is values with commas between them, or all):
  --capacity LIST       whole numbers or unbounded; all is 0,1,64,1024,unbounded
  --payload LIST        number, string, object, bytes (64 KiB)
  --form LIST           await, blocking
  --placement LIST      across (threads), within (one thread)
  --in-flight LIST      tasks outstanding in spawn and closure; all is 1,500
  --threads N           threads to spread the work over (default: one a core;
                        for a program, one or two)
  --peers               also Go, Comlink, piscina and tinypool, where installed
  --targets             the rows below, with a verdict on each target
  --quick               three scenarios, briefly: a few seconds
  --cold                no warm-up: a fixed count, timed with the threads' start

How long:
  --duration MS         what a timed run should last (default 250); the fixed
                        counts of programs and of --cold scale with it
  --messages N          a fixed count for each run, in place of --duration
  --runs N              turns for each contender (default 5; with --targets, 3)
  --timeout MS          when a run is taken to hang (default 120000)

Output:
  --json [FILE]         the results as JSON; without FILE, in place of the tables
  --html [FILE]         one page of charts (default millrace-bench.html)
  --svg [FILE]          one chart (default millrace-bench.svg)
  --markdown [FILE]     tables of ratios (default millrace-bench.md)
  --compare FILE        the changes since an earlier --json
  --in-process NAME     one contender of one case, once, in this very process:
                        for node --cpu-prof and the like
  -h, --help            this text

Rows of --targets:
${list(TARGETS.map(({ name, title }) => [name, title]))}

Exit code: 0; 1 if a contender failed or a checksum was wrong; 2 for a bad flag.
`;
