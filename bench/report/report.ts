// A report is what a run of the benchmark found. `--json` writes exactly this.

import { createRequire } from "node:module";
import { arch, availableParallelism, cpus, platform } from "node:os";
import type { Entrant, Goal } from "../plan/work.js";

/** Goes up when a field changes its meaning or goes away. */
export const FORMAT_VERSION = 1;

export interface Figures {
  perSecond: { median: number; min: number; max: number };
  wallNs: number;
  cpuNs: number;
  /** This is CPU time over wall time, which says how many cores were kept busy. */
  load: number;
  peakBytes?: number;
  latencyNs?: { p50: number; p99: number };
  runs: { count: number; wallMs: number; cpuMs: number; checksum: number }[];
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
  machine: { cpu: string; cores: number; system: string; node: string };
  peers: Record<string, string>;
  missing: Record<string, string>;
  results: Result[];
  comparison?: Comparison;
}

export function packageVersion(): string {
  return createRequire(import.meta.url)("millrace/package.json").version;
}

export function newReport(peers: Report["peers"], missing: Report["missing"]): Report {
  return {
    version: FORMAT_VERSION,
    millrace: packageVersion(),
    date: new Date().toISOString(),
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
