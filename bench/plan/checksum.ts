// A checksum is what the receivers of a run must add up to. Sums wrap at 32 bits.

import { crunch } from "../contenders/jobs.js";
import { MARKS, markOf } from "../contenders/payloads.js";
import type { Work } from "./work.js";

const crunched = new Map<number, number>();

function crunchedOnce(mark: number): number {
  const key = mark & 3;
  if (!crunched.has(key)) crunched.set(key, crunch(mark));
  return crunched.get(key) as number;
}

export function expectedChecksum({ kind }: Work, count: number): number {
  if (kind === "idle") return 1;
  if (kind === "cpu") {
    let sum = 0;
    for (let i = 0; i < count; i++) sum = (sum + crunchedOnce(markOf(i))) >>> 0;
    return sum;
  }
  const upTo = (last: number): number => (last * (last + 1)) / 2;
  return (Math.floor(count / MARKS) * upTo(MARKS) + upTo(count % MARKS)) >>> 0;
}
