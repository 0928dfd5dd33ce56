// A role is what a plain worker does with its ports. These are the counterparts of millrace's fibers.

import { once } from "node:events";
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { BATCH, burstOf, type Share, SKYNET_CHILDREN, type Work } from "../plan/work.js";
import { nanosecondsSince, type Outcome, TIMED_EVERY, total } from "./contender.js";
import { batcherOf, markOf, marks, payloadOf, sumOf } from "./payloads.js";

/**
 * A port has no back-pressure, so a receiver acknowledges every so many messages and a sender stays two such
 * stretches ahead at most. That bounds the memory, and is too rare to cost time.
 */
function stretchOf({ payload, kind }: Work): number {
  const values = payload === "bytes" ? 512 : 65_536;
  return kind === "batches" ? values / BATCH : values;
}

async function sequential(work: Work, _ports: MessagePort[], { end: count }: Share): Promise<Outcome> {
  const { make, read } = payloadOf(work.payload);
  const { port1, port2 } = new MessageChannel();
  const burst = burstOf(work);
  let checksum = 0;
  for (let first = 0; first < count; first += burst) {
    const end = Math.min(count, first + burst);
    for (let i = first; i < end; i++) port1.postMessage(make(i));
    for (let i = first; i < end; i++) checksum = (checksum + read(receiveMessageOnPort(port2)?.message)) | 0;
  }
  port1.close();
  return { checksum };
}

/** Deals its messages out over the ports, one for each receiver, and ends each with `null`. */
async function send(work: Work, ports: MessagePort[], { first, end }: Share): Promise<Outcome> {
  const step = work.kind === "batches" ? BATCH : 1;
  const make = step === 1 ? payloadOf(work.payload).make : batcherOf(work.payload, step);
  const stretch = stretchOf(work);
  let credit = 2 * stretch * ports.length;
  let resume = (): void => {};
  for (const port of ports) {
    port.on("message", () => {
      credit += stretch;
      resume();
    });
  }
  for (let i = first, turn = 0; i < end; i += step, credit--) {
    if (credit === 0) {
      await new Promise<void>((resolve) => {
        resume = resolve;
      });
    }
    ports[turn++ % ports.length].postMessage(make(i, Math.min(end, i + step)));
  }
  for (const port of ports) port.postMessage(null);
  return { checksum: 0 };
}

/** Posts each value of the generator as it comes, with no back-pressure at all, and then `null`. */
async function generate(_work: Work, [port]: MessagePort[], { end: count }: Share): Promise<Outcome> {
  for (const mark of marks(count)) port.postMessage(mark);
  port.postMessage(null);
  return { checksum: 0 };
}

function receive(work: Work, ports: MessagePort[]): Promise<Outcome> {
  const { read } = payloadOf(work.payload);
  const weigh = work.kind === "batches" ? (batch: ArrayLike<unknown>) => sumOf(batch, read) : read;
  const stretch = stretchOf(work);
  const drain = (port: MessagePort): Promise<number> =>
    new Promise((resolve) => {
      let sum = 0;
      let seen = 0;
      port.on("message", (message) => {
        if (message === null) {
          port.close();
          return resolve(sum);
        }
        sum = (sum + weigh(message)) | 0;
        if (++seen % stretch === 0) port.postMessage(0);
      });
    });
  return total(ports.map(drain));
}

function ping(work: Work, [port]: MessagePort[], { end: count }: Share): Promise<Outcome> {
  const { make, read } = payloadOf(work.payload);
  const latencies: number[] = [];
  let checksum = 0;
  let sent = 0;
  let start = 0;
  function serve(): void {
    start = sent % TIMED_EVERY === 0 ? performance.now() : 0;
    port.postMessage(make(sent++));
  }
  return new Promise((resolve) => {
    port.on("message", (value) => {
      checksum = (checksum + read(value)) | 0;
      if (start !== 0) latencies.push(nanosecondsSince(start));
      if (sent < count) return serve();
      port.close();
      resolve({ checksum, latencies });
    });
    serve();
  });
}

async function pong(_work: Work, [port]: MessagePort[]): Promise<Outcome> {
  port.on("message", (value) => port.postMessage(value));
  await once(port, "close");
  return { checksum: 0 };
}

async function subtree(first: number, leaves: number): Promise<number> {
  if (leaves === 1) return markOf(first);
  const each = leaves / SKYNET_CHILDREN;
  const children = [];
  for (let i = 0; i < SKYNET_CHILDREN; i++) children.push(subtree(first + i * each, each));
  let sum = 0;
  for (const child of children) sum = (sum + (await child)) | 0;
  return sum;
}

/** Nobody would make a port for each node, so below the top level the tree is one of plain async functions. */
async function skynet(_work: Work, _ports: MessagePort[], { first, end }: Share): Promise<Outcome> {
  return { checksum: await subtree(first, end - first) };
}

export const ROLES = { sequential, send, generate, receive, ping, pong, skynet };

export interface Assignment {
  role: keyof typeof ROLES;
  ports: MessagePort[];
  share: Share;
  reply: MessagePort;
}
