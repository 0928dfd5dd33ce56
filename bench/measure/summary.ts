// This file turns samples into the figures that are reported.

import type { Goal } from "../plan/work.js";
import type { Figures, Line, Verdict } from "../report/report.js";
import type { Sample } from "./sample.js";

/** Interpolates between neighbours, so the median of an even number is the mean of the middle two. */
export function quantile(values: number[], fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(place)];
  return below + (sorted[Math.ceil(place)] - below) * (place % 1);
}

export function summarise(samples: Sample[]): Figures {
  const median = (figure: (sample: Sample) => number): number => quantile(samples.map(figure), 0.5);
  const rates = samples.map(({ count, wallMs }) => (count * 1000) / wallMs);
  const perSecond = { median: quantile(rates, 0.5), min: Math.min(...rates), max: Math.max(...rates) };
  const latencies = samples.flatMap((sample) => sample.latencies ?? []);
  return {
    perSecond,
    wallNs: 1e9 / perSecond.median,
    cpuNs: median(({ count, cpuMs }) => (cpuMs * 1e6) / count),
    load: median(({ cpuMs, wallMs }) => cpuMs / wallMs),
    peakBytes: Math.max(...samples.map(({ peakBytes }) => peakBytes ?? 0)) || undefined,
    latencyNs: latencies.length > 0 ? { p50: quantile(latencies, 0.5), p99: quantile(latencies, 0.99) } : undefined,
    runs: samples.map(({ count, wallMs, cpuMs, checksum }) => ({ count, wallMs, cpuMs, checksum })),
  };
}

function measured(goal: Goal, lines: Line[]): number | undefined {
  const ours = lines[0].figures;
  if (!("over" in goal)) return { memory: ours?.peakBytes, time: ours?.wallNs, load: ours?.load }[goal.measure];
  const theirs = lines.find(({ name }) => name === goal.over)?.figures;
  if (ours === undefined || theirs === undefined) return undefined;
  return goal.measure === "cost" ? ours.wallNs / theirs.wallNs : theirs.wallNs / ours.wallNs;
}

export function judge(goal: Goal, lines: Line[]): Verdict {
  const value = measured(goal, lines);
  if (value === undefined) return goal;
  const met = "atLeast" in goal ? value >= goal.atLeast : "atMost" in goal ? value <= goal.atMost : value < goal.under;
  return { ...goal, value, met };
}
