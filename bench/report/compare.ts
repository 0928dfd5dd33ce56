// This file works out what has changed since an earlier report.

import { isPaced } from "../plan/work.js";
import { costText, isSize, rate, time } from "./format.js";
import type { Change, Comparison, Figures, Line, Range, Result } from "./report.js";

export interface Earlier extends Pick<Figures, "perSecond" | "cpuNs"> {
  cost?: Range;
  threads?: number;
  /** This is the count of the first timed run. */
  count?: number;
}

export interface Baseline {
  since: string;
  cold: boolean;
  /** The keys are the name of the case, and then that of the entrant. */
  results: Map<string, Map<string, Earlier>>;
}

function remarkOn(before: Earlier, figures: Figures, { work }: Line, cold: boolean): string {
  if (isPaced(work)) return "paced; see the CPU time";
  if (before.threads !== undefined && before.threads !== work.threads) return `threads were ${before.threads}`;
  // Young code speeds up as it runs, so where the count is fixed, another count is other work.
  const isFixed = cold || work.kind === "program" || work.count !== undefined;
  if (isFixed && before.count !== undefined && before.count !== figures.runs[0].count)
    return `count was ${before.count}`;
  const [then, now, [higher, lower]] =
    before.cost && figures.cost
      ? [before.cost, figures.cost, isSize(figures.cost.gauge) ? ["larger", "smaller"] : ["slower", "faster"]]
      : [before.perSecond, figures.perSecond, ["faster", "slower"]];
  if (then.min === then.max || now.min === now.max) return "spread unknown";
  return now.min > then.max ? higher : now.max < then.min ? lower : "within the spread";
}

export function compare(results: Result[], baseline: Baseline): Comparison {
  const changes: Change[] = [];
  const unmatched: string[] = [];
  for (const { name, contenders } of results) {
    const earlier = baseline.results.get(name);
    if (earlier === undefined) unmatched.push(name);
    for (const line of contenders) {
      const before = earlier?.get(line.name);
      if (before === undefined || line.figures === undefined) continue;
      const { perSecond, cpuNs, cost } = line.figures;
      changes.push({
        name,
        contender: line.name,
        before: { perSecond: before.perSecond.median, cpuNs: before.cpuNs },
        now: { perSecond: perSecond.median, cpuNs },
        cost: cost && before.cost && { gauge: cost.gauge, before: before.cost.median, now: cost.median },
        remark: remarkOn(before, line.figures, line, baseline.cold),
      });
    }
  }
  return { since: baseline.since, changes, unmatched };
}

function signed(fraction: number): string {
  return `${fraction < 0 ? "-" : "+"}${Math.abs(fraction * 100).toFixed(1)}%`;
}

function judgedCells({ before, now, cost }: Change): string[] {
  if (cost === undefined)
    return [rate(before.perSecond), rate(now.perSecond), signed(now.perSecond / before.perSecond - 1)];
  return [costText(cost.gauge, cost.before), costText(cost.gauge, cost.now), signed(cost.now / cost.before - 1)];
}

export function changeRows({ changes }: Comparison): string[][] {
  return [
    ["case", "contender", "before", "now", "change", "CPU before", "CPU now", ""],
    ...changes.map((change) => [
      change.name,
      change.contender,
      ...judgedCells(change),
      time(change.before.cpuNs),
      time(change.now.cpuNs),
      change.remark,
    ]),
  ];
}

export function changeNotes({ changes, unmatched }: Comparison): string[] {
  return [
    ...(changes.length === 0 ? ["The two runs have no figures in common."] : []),
    ...(unmatched.length > 0 ? [`Not in the earlier run: ${unmatched.join(", ")}`] : []),
  ];
}
