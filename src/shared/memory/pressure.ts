// The engine does not count shared memory when it decides whether to collect garbage, so a thread that makes little
// garbage of its own could keep dead handles and buffers for ever. An untouched ArrayBuffer does count, and takes no
// resident memory: so for every so many shared bytes that pass through, make one, and drop the one before.

const STEP_BYTES = 32 * 2 ** 20;

const ballast: ArrayBuffer[] = [];
let unreported = 0;

export function reportPressure(bytes: number): void {
  unreported += bytes;
  if (unreported < STEP_BYTES) return;
  ballast[0] = new ArrayBuffer(Math.min(unreported, 4 * STEP_BYTES));
  unreported = 0;
}
