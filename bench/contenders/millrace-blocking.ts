// These are millrace's fibers, in the forms that block their thread. They mirror millrace-await.ts.

import { type Channel, ClosedError, selectSync } from "millrace";
import { BATCH, type PayloadName, type Share } from "../plan/work.js";
import { nanosecondsSince, type Outcome, TIMED_EVERY } from "./contender.js";
import { batcherOf, payloadOf, sumOf } from "./payloads.js";

type Line = Channel<unknown>;

export function fillAndDrain(line: Line, payload: PayloadName, count: number, burst: number): number {
  const { make, read } = payloadOf(payload);
  let sum = 0;
  for (let first = 0; first < count; first += burst) {
    const end = Math.min(count, first + burst);
    for (let i = first; i < end; i++) line.sendSync(make(i));
    for (let i = first; i < end; i++) sum = (sum + read(line.receiveSync())) | 0;
  }
  return sum;
}

export function send([line]: Line[], payload: PayloadName, { first, end }: Share): void {
  const { make } = payloadOf(payload);
  for (let i = first; i < end; i++) line.sendSync(make(i));
}

export function receive([line]: Line[], payload: PayloadName): number {
  const { read } = payloadOf(payload);
  let sum = 0;
  try {
    for (;;) sum = (sum + read(line.receiveSync())) | 0;
  } catch (error) {
    if (error instanceof ClosedError) return sum;
    throw error;
  }
}

export function sendBatches([line]: Line[], payload: PayloadName, { first, end }: Share): void {
  const batchOf = batcherOf(payload, BATCH);
  for (let i = first; i < end; i += BATCH) line.sendManySync(batchOf(i, Math.min(end, i + BATCH)));
}

export function receiveBatches([line]: Line[], payload: PayloadName): number {
  const { read } = payloadOf(payload);
  let sum = 0;
  for (;;) {
    const batch = line.receiveManySync(BATCH);
    if (batch.length === 0) return sum;
    sum = (sum + sumOf(batch, read)) | 0;
  }
}

export function sendToAny([a, b, c, d]: Line[], payload: PayloadName, { first, end }: Share): void {
  const { make } = payloadOf(payload);
  for (let i = first; i < end; i++) {
    const value = make(i);
    selectSync([a.sending(value), b.sending(value), c.sending(value), d.sending(value)]);
  }
}

export function receiveFromAny(lines: Line[], payload: PayloadName): number {
  const { read } = payloadOf(payload);
  const cases = [...lines];
  let sum = 0;
  while (cases.length > 0) {
    const got = selectSync(cases);
    if (got.closed) cases.splice(got.key, 1);
    else sum = (sum + read(got.value)) | 0;
  }
  return sum;
}

export function ping(there: Line, back: Line, payload: PayloadName, count: number): Outcome {
  const { make, read } = payloadOf(payload);
  const latencies: number[] = [];
  let checksum = 0;
  for (let i = 0; i < count; i++) {
    const start = i % TIMED_EVERY === 0 ? performance.now() : 0;
    there.sendSync(make(i));
    checksum = (checksum + read(back.receiveSync())) | 0;
    if (start !== 0) latencies.push(nanosecondsSince(start));
  }
  return { checksum, latencies };
}

export function pong(there: Line, back: Line, count: number): void {
  for (let i = 0; i < count; i++) back.sendSync(there.receiveSync());
}
