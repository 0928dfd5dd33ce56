// The engine does not count shared memory when it decides whether to collect garbage, so a thread that makes little
// garbage of its own could keep dead handles and buffers for ever. An untouched ArrayBuffer does count, and takes no
// resident memory; so such ballast stands in for the shared memory.

/** Above 32 MiB, glibc always maps fresh pages, and so need not clear them. */
const STEP_BYTES = 33 * 2 ** 20;

/** However small a heap is, it counts for this many steps when it is full. The engine collects after about two. */
const LEAST_STEPS = 16;

/** Ballast only hastens a collection, so a process that is short of address space goes without. */
function ballast(bytes: number): ArrayBuffer | undefined {
  try {
    return new ArrayBuffer(bytes);
  } catch {
    return undefined;
  }
}

const passing: (ArrayBuffer | undefined)[] = [];
let unreported = 0;

/**
 * Accounts for a user's shared buffer. For every so many bytes that pass through, it makes ballast, and drops the one
 * before.
 */
export function reportPressure(bytes: number): void {
  unreported += bytes;
  if (unreported < STEP_BYTES) return;
  passing[0] = ballast(Math.min(unreported, 4 * STEP_BYTES));
  unreported = 0;
}

const standing: (ArrayBuffer | undefined)[] = [];

/** Keeps as much ballast as the heap has bytes in use, so that the heap's growth brings on a full collection. */
export function mirrorHeapUse(bytes: number, heapBytes: number): void {
  const steps = Math.floor(bytes / Math.min(STEP_BYTES, heapBytes / LEAST_STEPS));
  if (steps < standing.length - 1) standing.length = steps;
  while (steps > standing.length) standing.push(ballast(STEP_BYTES));
}
