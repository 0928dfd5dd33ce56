// Most of the cost of receiving a large buffer is the first touch of each of its pages, so memory should be used again.
//
// Since Node 24, dead buffers pile up until they cause a full collection, because their bytes do not fill the young
// generation. A little garbage beside each brings on a young collection first, which is far cheaper.
//
// glibc gives what a collection frees back to the kernel at once, unless it has seen the program free a single block of
// half that size or more. So a thread that has received that much shows it one such block, untouched. The process
// may then keep up to twice that block's size free in each of its arenas.

import { isNodeItself } from "./imitators.js";

const NATIVE_COPY_BYTES = 512;
/** Received bytes are counted in steps of this size. */
const STEP_BYTES = 128 * 1024;
/** glibc learns nothing from a block of 32 MiB or more. */
const SAMPLE_BYTES = 31 * 2 ** 20;

let counted = 0;
let uncounted = 0;
/** The garbage passes through here, so that the optimiser cannot leave it out. Other engines need none. */
const garbage = isNodeItself() && Number.parseInt(process.versions.v8, 10) >= 13 ? [[0]] : undefined;

export function bufferOver(bytes: Uint8Array, offset: number, length: number): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset + offset, length);
}

export function copyBytes(from: Uint8Array, to: Uint8Array): void {
  // `set` copies shared memory a word at a time; `fill` with a pattern as long as the target is one memcpy.
  if (from.length < NATIVE_COPY_BYTES) to.set(from);
  else bufferOver(to, 0, to.length).fill(from);
}

export function newArrayBuffer(length: number): ArrayBuffer {
  if (length < NATIVE_COPY_BYTES) return new ArrayBuffer(length);
  for (uncounted += length; uncounted >= STEP_BYTES; uncounted -= STEP_BYTES) {
    // At eight bytes an element, the garbage is an eighth of the buffers' size.
    if (garbage !== undefined) garbage[0] = new Array(STEP_BYTES / 64);
    counted += STEP_BYTES;
    try {
      if (counted === SAMPLE_BYTES) Buffer.allocUnsafeSlow(SAMPLE_BYTES);
    } catch {
      // A process that is short of address space goes without.
    }
  }
  return Buffer.allocUnsafeSlow(length).buffer as ArrayBuffer;
}
