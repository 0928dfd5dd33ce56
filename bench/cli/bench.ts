// This file runs `millrace bench`, from its options to its exit code.

import { obstacleTo } from "../measure/cores.js";
import { findPeers, peerOf } from "../measure/peers.js";
import { runnerApart } from "../measure/process.js";
import { runnerHere } from "../measure/runner.js";
import { USUAL_DURATION_MS } from "../measure/sample.js";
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

function usualPace({ inProcess, quick, targets }: Options): { runs: number; durationMs: number } {
  if (inProcess !== undefined) return { runs: 1, durationMs: 2000 };
  return quick ? { runs: 1, durationMs: 200 } : { runs: targets ? 3 : 5, durationMs: USUAL_DURATION_MS };
}

export async function bench(options: Options): Promise<number> {
  const cases = chosenCases(options);
  const usual = usualPace(options);
  const { runs = usual.runs, durationMs = usual.durationMs, messages, cold } = options;
  const baseline = options.compare === undefined ? undefined : readBaseline(options.compare, cold);
  const { print, write } = outputsOf(options);
  const progress = progressOn(process.stderr);

  progress.show("looking for peers");
  const peers = await findPeers(cases.flatMap(({ entrants }) => entrants.map(peerOf)));
  const report = newReport(peers.versions, peers.missing, cold);
  progress.clear();
  print(`${setting(report)}\n`);
  for (const [name, reason] of Object.entries(peers.missing)) print(`${name} is missing: ${printable(reason)}\n`);

  for (const [index, current] of cases.entries()) {
    const result = await measure(current, {
      runs,
      durationMs,
      messages,
      cold,
      quick: options.quick,
      obstacle: (entrant) =>
        peers.missing[peerOf(entrant)] ?? obstacleTo(entrant.work.cores, options.inProcess !== undefined),
      start: (entrant) => (options.inProcess ? runnerHere(entrant) : runnerApart(entrant, { ...peers, ...options })),
      onTurn: ({ name }, round) =>
        progress.show(`[${index + 1}/${cases.length}] run ${round + 1}/${runs} of ${name}, ${current.title}`),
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
