// Payloads are what is sent. Each message carries a mark from 1 to 1024, which its receiver adds to the checksum.
// Values are made beforehand, so that a run measures moving them. go/payloads.go is the same in Go.

import type { PayloadName } from "../plan/work.js";

export const MARKS = 1024;
const BYTES = 64 * 1024;

export function markOf(index: number): number {
  return (index & (MARKS - 1)) + 1;
}

export function* marks(count: number): Generator<number> {
  for (let i = 0; i < count; i++) yield markOf(i);
}

export interface Payload<T = unknown> {
  /** Returns the message with this index. It is valid until the next call. */
  make(index: number): T;
  read(value: T): number;
}

function tabled<T>(create: (mark: number) => T, read: (value: T) => number): Payload<T> {
  const table = Array.from({ length: MARKS }, (_, index) => create(index + 1));
  return { make: (index) => table[index & (MARKS - 1)], read };
}

function bytes(): Payload<Uint8Array> {
  const block = new Uint8Array(BYTES).fill(0x5a);
  return {
    make(index) {
      block[0] = markOf(index) >> 8;
      block[BYTES - 1] = markOf(index);
      return block;
    },
    read: (value) => (value[0] << 8) + value[BYTES - 1],
  };
}

const CREATE: Record<PayloadName, () => Payload> = {
  number: () => ({ make: markOf, read: (value: number) => value }),
  string: () =>
    tabled(
      (mark) => String.fromCharCode(48 + (mark >> 5), 48 + (mark & 31), ...Buffer.from(" short message")),
      (value) => ((value.charCodeAt(0) - 48) << 5) + value.charCodeAt(1) - 48,
    ),
  object: () =>
    tabled(
      (mark) => ({ id: mark, name: "sensor", x: mark + 0.5, y: -1.25, valid: true }),
      (value) => value.id,
    ),
  bytes,
};

const made = new Map<PayloadName, Payload>();

export function payloadOf(name: PayloadName): Payload {
  if (!made.has(name)) made.set(name, CREATE[name]());
  return made.get(name) as Payload;
}

/** Gives the batch of messages from `first` to `end`: numbers in a typed array, all else in an array. */
export function batcherOf(name: PayloadName, size: number): (first: number, end: number) => ArrayLike<unknown> {
  const { make } = payloadOf(name);
  if (name === "number") {
    const numbers = new Float64Array(size);
    return (first, end) => {
      for (let i = first; i < end; i++) numbers[i - first] = markOf(i);
      return end - first === size ? numbers : numbers.slice(0, end - first);
    };
  }
  const makers = Array.from({ length: size }, () => (name === "bytes" ? bytes().make : make));
  return (first, end) => makers.slice(0, end - first).map((maker, offset) => maker(first + offset));
}

export function sumOf(batch: ArrayLike<unknown>, read: Payload["read"]): number {
  let sum = 0;
  for (let i = 0; i < batch.length; i++) sum = (sum + read(batch[i])) | 0;
  return sum;
}
