// Most of the cost of receiving a large buffer is the first touch of each of its pages, so memory should be used again.
//
// The engine frees dead buffers about 32 MiB at a time. glibc gives such a stretch back to the kernel at once, unless
// it has seen the program free a single block of half that size or more. So a thread that has received that much shows
// it one such block, untouched. The process may then keep up to twice that block's size free in each of its arenas.

const NATIVE_COPY_BYTES = 512;
const LARGE_BUFFER_BYTES = 128 * 1024;
/** glibc learns nothing from a block of 32 MiB or more. */
const SAMPLE_BYTES = 31 * 2 ** 20;

let largeBytes = 0;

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
  if (length >= LARGE_BUFFER_BYTES && largeBytes < SAMPLE_BYTES) {
    largeBytes += length;
    if (largeBytes >= SAMPLE_BYTES) showSample();
  }
  return Buffer.allocUnsafeSlow(length).buffer as ArrayBuffer;
}

function showSample(): void {
  try {
    Buffer.allocUnsafeSlow(SAMPLE_BYTES);
  } catch {
    // A process that is short of address space goes without.
  }
}
