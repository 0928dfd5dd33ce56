// A report is what a run of the benchmark found. `--json` writes exactly this.

import { createRequire } from "node:module";
import { arch, availableParallelism, cpus, platform } from "node:os";
import type { Gauge } from "../plan/programs.js";
import type { Entrant, Goal } from "../plan/work.js";

/** Goes up when a field changes its meaning or goes away. */
export const FORMAT_VERSION = 1;

export interface Range {
  median: number;
  min: number;
  max: number;
}

export interface Figures {
  perSecond: Range;
  wallNs: number;
  cpuNs: number;
  /** This is CPU time over wall time, which says how many cores were kept busy. */
  load: number;
  peakBytes?: number;
  latencyNs?: { p50: number; p99: number };
  /** Where this is present, it judges the entrant in place of the throughput. */
  cost?: Range & { gauge: Gauge };
  runs: { count: number; wallMs: number; cpuMs: number; checksum: number; cost?: number }[];
}

/** Returns the figure by which entrants are compared. Less is better. */
export function costOf({ cost, wallNs }: Figures): number {
  return cost?.median ?? wallNs;
}

/** A line is an entrant with exactly one of the three fields below. */
export interface Line extends Entrant {
  figures?: Figures;
  missing?: string;
  error?: string;
}

/** It has no value where an entrant it needs has no figures. */
export type Verdict = Goal & { value?: number; met?: boolean };

export interface Result {
  name: string;
  title: string;
  unit: string;
  contenders: Line[];
  targets: Verdict[];
}

export interface Change {
  name: string;
  contender: string;
  before: { perSecond: number; cpuNs: number };
  now: { perSecond: number; cpuNs: number };
  /** These are the medians of a case that is judged by a gauge. The remark is then about them. */
  cost?: { gauge: Gauge; before: number; now: number };
  remark: string;
}

export interface Comparison {
  /** This says when and where the earlier report was made, in its own words. */
  since: string;
  changes: Change[];
  /** The earlier report lacks these cases. */
  unmatched: string[];
}

export interface Report {
  version: number;
  millrace: string;
  date: string;
  /** The runs had no warm-up. A report that lacks this field is a warm one. */
  cold?: boolean;
  machine: { cpu: string; cores: number; system: string; node: string };
  peers: Record<string, string>;
  missing: Record<string, string>;
  results: Result[];
  comparison?: Comparison;
}

export function packageVersion(): string {
  return createRequire(import.meta.url)("millrace/package.json").version;
}

export function newReport(peers: Report["peers"], missing: Report["missing"], cold = false): Report {
  return {
    version: FORMAT_VERSION,
    millrace: packageVersion(),
    date: new Date().toISOString(),
    cold,
    machine: {
      cpu: cpus()[0]?.model.trim() ?? "unknown CPU",
      cores: availableParallelism(),
      system: `${platform()} ${arch()}`,
      node: process.versions.node,
    },
    peers,
    missing,
    results: [],
  };
}
