// `millrace bench`, from its options to its exit code.

import { obstacleTo } from "../measure/cores.js";
import { findPeers } from "../measure/peers.js";
import { runnerApart } from "../measure/process.js";
import { runnerHere } from "../measure/runner.js";
import { measure } from "../measure/turns.js";
import { setting } from "../report/format.js";
import { newReport } from "../report/report.js";
import { resultText, targetsText } from "../report/text.js";
import { chosenCases } from "./cases.js";
import type { Options } from "./options.js";
import { progressOn } from "./progress.js";

function paceOf({ quick, inProcess, runs, durationMs, messages }: Options) {
  const usual = inProcess ? { runs: 1, durationMs: 2000 } : { runs: quick ? 1 : 5, durationMs: quick ? 200 : 250 };
  return { runs: runs ?? usual.runs, durationMs: durationMs ?? usual.durationMs, messages };
}

export async function bench(options: Options): Promise<number> {
  const cases = chosenCases(options);
  const pace = paceOf(options);
  const print = (text: string): boolean => process.stdout.write(text);
  const progress = progressOn(process.stderr);

  progress.show("looking for peers");
  const peers = await findPeers(cases.flatMap(({ entrants }) => entrants.map(({ contender }) => contender)));
  const report = newReport(peers.versions, peers.missing);
  progress.clear();
  print(`${setting(report)}\n`);

  for (const [index, current] of cases.entries()) {
    const result = await measure(current, {
      ...pace,
      obstacle: ({ contender, work }) => peers.missing[contender] ?? obstacleTo(work.cores),
      start: (entrant) => (options.inProcess ? runnerHere(entrant) : runnerApart(entrant, { ...peers, ...options })),
      onTurn: ({ name }, round) =>
        progress.show(`[${index + 1}/${cases.length}] run ${round + 1}/${pace.runs} of ${name}, ${current.title}`),
    });
    report.results.push(result);
    progress.clear();
    print(resultText(result));
  }
  print(targetsText(report));
  return report.results.some(({ contenders }) => contenders.some(({ error }) => error !== undefined)) ? 1 : 0;
}
