// These are millrace's fibers, in the forms that await. millrace-blocking.ts mirrors them.

import { Channel, ClosedError, select, spawn, tasks } from "millrace";
import { BATCH, type PayloadName, type Share, SKYNET_CHILDREN } from "../plan/work.js";
import { nanosecondsSince, type Outcome, TIMED_EVERY } from "./contender.js";
import { batcherOf, markOf, payloadOf, sumOf } from "./payloads.js";

type Line = Channel<unknown>;

export async function fillAndDrain(line: Line, payload: PayloadName, count: number, burst: number): Promise<number> {
  const { make, read } = payloadOf(payload);
  let sum = 0;
  for (let first = 0; first < count; first += burst) {
    const end = Math.min(count, first + burst);
    for (let i = first; i < end; i++) await line.send(make(i));
    for (let i = first; i < end; i++) sum = (sum + read(await line.receive())) | 0;
  }
  return sum;
}

export async function send([line]: Line[], payload: PayloadName, { first, end }: Share): Promise<void> {
  const { make } = payloadOf(payload);
  for (let i = first; i < end; i++) await line.send(make(i));
}

export async function receive([line]: Line[], payload: PayloadName): Promise<number> {
  const { read } = payloadOf(payload);
  let sum = 0;
  try {
    for (;;) sum = (sum + read(await line.receive())) | 0;
  } catch (error) {
    if (error instanceof ClosedError) return sum;
    throw error;
  }
}

export async function sendBatches([line]: Line[], payload: PayloadName, { first, end }: Share): Promise<void> {
  const batchOf = batcherOf(payload, BATCH);
  for (let i = first; i < end; i += BATCH) await line.sendMany(batchOf(i, Math.min(end, i + BATCH)));
}

export async function receiveBatches([line]: Line[], payload: PayloadName): Promise<number> {
  const { read } = payloadOf(payload);
  let sum = 0;
  for (;;) {
    const batch = await line.receiveMany(BATCH);
    if (batch.length === 0) return sum;
    sum = (sum + sumOf(batch, read)) | 0;
  }
}

export async function sendToAny([a, b, c, d]: Line[], payload: PayloadName, { first, end }: Share): Promise<void> {
  const { make } = payloadOf(payload);
  for (let i = first; i < end; i++) {
    const value = make(i);
    await select([a.sending(value), b.sending(value), c.sending(value), d.sending(value)]);
  }
}

export async function receiveFromAny(lines: Line[], payload: PayloadName): Promise<number> {
  const { read } = payloadOf(payload);
  const cases = [...lines];
  let sum = 0;
  while (cases.length > 0) {
    const got = await select(cases);
    if (got.closed) cases.splice(got.key, 1);
    else sum = (sum + read(got.value)) | 0;
  }
  return sum;
}

export async function ping(there: Line, back: Line, payload: PayloadName, count: number): Promise<Outcome> {
  const { make, read } = payloadOf(payload);
  const latencies: number[] = [];
  let checksum = 0;
  for (let i = 0; i < count; i++) {
    const start = i % TIMED_EVERY === 0 ? performance.now() : 0;
    await there.send(make(i));
    checksum = (checksum + read(await back.receive())) | 0;
    if (start !== 0) latencies.push(nanosecondsSince(start));
  }
  return { checksum, latencies };
}

export async function pong(there: Line, back: Line, count: number): Promise<void> {
  for (let i = 0; i < count; i++) await back.send(await there.receive());
}

const subtree = tasks<{ skynet: typeof skynet }>(import.meta.url).skynet;

export async function skynet(parent: Channel<number>, first: number, leaves: number): Promise<void> {
  if (leaves === 1) return parent.send(markOf(first));
  const children = new Channel<number>(parent.capacity);
  const each = leaves / SKYNET_CHILDREN;
  for (let i = 0; i < SKYNET_CHILDREN; i++) spawn(subtree, children, first + i * each, each);
  let sum = 0;
  for (let i = 0; i < SKYNET_CHILDREN; i++) sum = (sum + (await children.receive())) | 0;
  await parent.send(sum);
}
