// `millrace bench`, from its options to its exit code.

import { obstacleTo } from "../measure/cores.js";
import { findPeers } from "../measure/peers.js";
import { runnerApart } from "../measure/process.js";
import { runnerHere } from "../measure/runner.js";
import { measure } from "../measure/turns.js";
import { compare } from "../report/compare.js";
import { setting } from "../report/format.js";
import { newReport } from "../report/report.js";
import { comparisonText, printable, resultText, targetsText } from "../report/text.js";
import { readBaseline } from "./baseline.js";
import { chosenCases } from "./cases.js";
import type { Options } from "./options.js";
import { outputsOf } from "./outputs.js";
import { progressOn } from "./progress.js";

function paceOf({ quick, inProcess, runs, durationMs, messages }: Options) {
  const usual = inProcess ? { runs: 1, durationMs: 2000 } : { runs: quick ? 1 : 5, durationMs: quick ? 200 : 250 };
  return { runs: runs ?? usual.runs, durationMs: durationMs ?? usual.durationMs, messages };
}

export async function bench(options: Options): Promise<number> {
  const cases = chosenCases(options);
  const pace = paceOf(options);
  const baseline = options.compare === undefined ? undefined : readBaseline(options.compare);
  const { print, write } = outputsOf(options);
  const progress = progressOn(process.stderr);

  progress.show("looking for peers");
  const peers = await findPeers(cases.flatMap(({ entrants }) => entrants.map(({ contender }) => contender)));
  const report = newReport(peers.versions, peers.missing);
  progress.clear();
  print(`${setting(report)}\n`);
  for (const [name, reason] of Object.entries(peers.missing)) print(`${name} is missing: ${printable(reason)}\n`);

  for (const [index, current] of cases.entries()) {
    const result = await measure(current, {
      ...pace,
      obstacle: ({ contender, work }) =>
        peers.missing[contender] ?? obstacleTo(work.cores, options.inProcess !== undefined),
      start: (entrant) => (options.inProcess ? runnerHere(entrant) : runnerApart(entrant, { ...peers, ...options })),
      onTurn: ({ name }, round) =>
        progress.show(`[${index + 1}/${cases.length}] run ${round + 1}/${pace.runs} of ${name}, ${current.title}`),
    });
    report.results.push(result);
    progress.clear();
    print(resultText(result));
  }
  print(targetsText(report));
  if (baseline !== undefined) {
    report.comparison = compare(report.results, baseline);
    print(comparisonText(report.comparison));
  }
  write(report);
  return report.results.some(({ contenders }) => contenders.some(({ error }) => error !== undefined)) ? 1 : 0;
}
