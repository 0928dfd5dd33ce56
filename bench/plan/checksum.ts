// A checksum is what the receivers of a run must add up to. Sums wrap at 32 bits.

import { crunch } from "../contenders/jobs.js";
import { MARKS, markOf } from "../contenders/payloads.js";
import { arrayLengthOf, digestOf, keptOf, PASSES, summariesOf } from "../lists/inputs.js";
import { compute } from "../programs/jobs.js";
import { EFFORTS, QUICK_JOBS, workloadOf } from "./programs.js";
import { isAboutLists, type Work } from "./work.js";

const crunched = new Map<number, number>();

function crunchedOnce(mark: number): number {
  const key = mark & 3;
  if (!crunched.has(key)) crunched.set(key, crunch(mark));
  return crunched.get(key) as number;
}

const computed = new Map<number, number>();

/** Adds up the results of a program's jobs, each multiplied by its mark. */
function weightedSum(effortOf: (job: number) => number, jobs: number): number {
  let sum = 0;
  for (let job = 0; job < jobs; job++) {
    const effort = effortOf(job);
    if (!computed.has(effort)) computed.set(effort, compute(effort));
    sum = (sum + Math.imul(computed.get(effort) as number, markOf(job))) >>> 0;
  }
  return sum;
}

export function expectedChecksum(work: Work, count: number): number {
  const { kind, program: name, rounds = 1, threads } = work;
  const program = name && workloadOf(name);
  if (program !== undefined && program in EFFORTS) {
    const jobs = program === "behind-long" ? count * (QUICK_JOBS + 1) : count;
    return weightedSum(EFFORTS[program as keyof typeof EFFORTS], jobs);
  }
  if (kind === "idle") return 1;
  if (kind === "aggregate") return digestOf(summariesOf(count));
  if (kind === "smooth") return PASSES * arrayLengthOf(count);
  if (kind === "filter") return keptOf(count);
  if (kind === "table-fill" || isAboutLists(work)) return count;
  // Every thread answers with the id of the last record.
  if (kind === "table-start") return Math.imul(threads, count - 1) >>> 0;
  if (kind === "cpu") {
    let sum = 0;
    for (let i = 0; i < count; i++) {
      for (let round = 0; round < rounds; round++) sum = (sum + crunchedOnce(markOf(i) + round)) >>> 0;
    }
    return sum;
  }
  const upTo = (last: number): number => (last * (last + 1)) / 2;
  return (Math.floor(count / MARKS) * upTo(MARKS) + upTo(count % MARKS)) >>> 0;
}
