// This file turns samples into the figures that are reported.

import type { Gauge } from "../plan/programs.js";
import type { Goal } from "../plan/work.js";
import { costOf, type Figures, type Line, type Range, type Verdict } from "../report/report.js";
import { quantile } from "./quantile.js";
import type { Sample } from "./sample.js";

function rangeOf(values: number[]): Range {
  return { median: quantile(values, 0.5), min: Math.min(...values), max: Math.max(...values) };
}

export function summarise(samples: Sample[], gauge?: Gauge): Figures {
  const median = (figure: (sample: Sample) => number): number => quantile(samples.map(figure), 0.5);
  const perSecond = rangeOf(samples.map(({ count, wallMs }) => (count * 1000) / wallMs));
  const latencies = samples.flatMap((sample) => sample.latencies ?? []);
  return {
    perSecond,
    wallNs: 1e9 / perSecond.median,
    cpuNs: median(({ count, cpuMs }) => (cpuMs * 1e6) / count),
    load: median(({ cpuMs, wallMs }) => cpuMs / wallMs),
    peakBytes: Math.max(...samples.map(({ peakBytes }) => peakBytes ?? 0)) || undefined,
    latencyNs: latencies.length > 0 ? { p50: quantile(latencies, 0.5), p99: quantile(latencies, 0.99) } : undefined,
    cost: gauge && { gauge, ...rangeOf(samples.flatMap(({ cost }) => cost ?? [])) },
    runs: samples.map(({ count, wallMs, cpuMs, checksum, cost }) => ({ count, wallMs, cpuMs, checksum, cost })),
  };
}

function measured(goal: Goal, lines: Line[]): number | undefined {
  const ours = lines[0].figures;
  if (!("over" in goal)) return { memory: ours?.peakBytes, time: ours?.wallNs, load: ours?.load }[goal.measure];
  const theirs = lines.find(({ name }) => name === goal.over)?.figures;
  if (ours === undefined || theirs === undefined) return undefined;
  return goal.measure === "cost" ? costOf(ours) / costOf(theirs) : costOf(theirs) / costOf(ours);
}

export function judge(goal: Goal, lines: Line[]): Verdict {
  const value = measured(goal, lines);
  if (value === undefined) return goal;
  const met = "atLeast" in goal ? value >= goal.atLeast : "atMost" in goal ? value <= goal.atMost : value < goal.under;
  return { ...goal, value, met };
}
