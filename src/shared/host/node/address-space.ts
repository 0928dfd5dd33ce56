// V8 aborts the whole process when it cannot reserve address space for a new thread. Under a limit on that, as set by
// `ulimit -v`, threads therefore reserve less, and one that might not fit is refused. Only Linux tells of the limit.

import { LimitError } from "../../base/errors.js";
import type { ResourceLimits } from "../threads.js";

const MIB = 2 ** 20;
/** By default each thread reserves 512 MiB for compiled code, of which even a large program uses a few dozen. */
const SMALL_CODE_RANGE_MIB = 64;
export const SUPERVISOR_CODE_RANGE_MIB = 16;
/** A thread also needs a stack, a first JavaScript heap, and an arena of `malloc`, which is 64 MiB. */
const THREAD_MIB = 96;
/** Since V8 14, a thread takes this much in all, whatever its code range. */
const LEAST_MIB_SINCE_V8_14 = 400;
/** This much stays free, for heaps to grow, and for the arenas that Node's own threads make when they first work. */
const SPARE_MIB = 128;

let limit: number | undefined;
/** Threads that are still starting have yet to take this many bytes. */
let promised = 0;

function numberIn(file: string, pattern: RegExp): number | undefined {
  try {
    const found = pattern.exec(process.getBuiltinModule("node:fs").readFileSync(file, "latin1"));
    return found === null ? undefined : Number(found[1]);
  } catch {
    return undefined;
  }
}

export function addressSpaceLeft(): number {
  // Deno would ask the user for leave to read the file.
  const readable = process.platform === "linux" && !("deno" in process.versions);
  limit ??= (readable && numberIn("/proc/self/limits", /^Max address space +(\d+)/m)) || Number.POSITIVE_INFINITY;
  if (limit === Number.POSITIVE_INFINITY) return limit;
  return limit - 1024 * (numberIn("/proc/self/status", /^VmSize:\s*(\d+)/m) ?? 0) - promised;
}

/** This is room for one thread. */
export interface Reservation {
  resourceLimits: ResourceLimits | undefined;
  /** Ends the reservation, once the thread has taken its room or has failed to start. It may be called again. */
  release(): void;
}

/** Sets aside room for a thread, or throws `LimitError`. */
export function reserveThread(wanted: ResourceLimits | undefined, codeRange = SMALL_CODE_RANGE_MIB): Reservation {
  const left = addressSpaceLeft();
  if (left === Number.POSITIVE_INFINITY) return { resourceLimits: wanted, release(): void {} };
  const codeRangeSizeMb = wanted?.codeRangeSizeMb || codeRange;
  const least = Number.parseInt(process.versions.v8, 10) >= 14 ? LEAST_MIB_SINCE_V8_14 : 0;
  let bytes = MIB * Math.max(least, codeRangeSizeMb + (wanted?.stackSizeMb ?? 0) + THREAD_MIB);
  if (left < bytes + SPARE_MIB * MIB) {
    throw new LimitError(
      `A thread needs ${bytes / MIB + SPARE_MIB} MiB of address space, and the process has ${Math.floor(left / MIB)} ` +
        "left. Raise ulimit -v, or lower maxHeapBytes with configure()",
    );
  }
  promised += bytes;
  return {
    resourceLimits: { ...wanted, codeRangeSizeMb },
    release(): void {
      promised -= bytes;
      bytes = 0;
    },
  };
}
