// This is millrace as a contender. It decides which fibers go on which threads.

import { setTimeout as delay } from "node:timers/promises";
import { Channel, Concurrent, nursery, Parallel, tasks } from "millrace";
import {
  burstOf,
  type DataKind,
  type ListKind,
  SELECTED_CHANNELS,
  sharesOf,
  threadOf,
  type Work,
} from "../plan/work.js";
import { type Contender, inLanes, type Outcome, type Prepare, tallying, total } from "./contender.js";
import { markOf } from "./payloads.js";

type Fibers = typeof import("./millrace-blocking.js");

const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
const payloads = tasks<typeof import("./payloads.js")>(new URL("./payloads.js", import.meta.url));
const awaiting = tasks<typeof import("./millrace-await.js")>(new URL("./millrace-await.js", import.meta.url));
const blocking = tasks<Fibers>(new URL("./millrace-blocking.js", import.meta.url));

function channelFor<T>({ capacity }: Work): Channel<T> {
  return new Channel<T>(capacity === "unbounded" ? Infinity : capacity);
}

function fibersFor({ form }: Work): typeof blocking {
  // Once spawned, a function and its async twin have the same type.
  return form === "blocking" ? blocking : (awaiting as unknown as typeof blocking);
}

async function sequential(work: Work, [thread]: Concurrent[], count: number): Promise<Outcome> {
  return total([thread.spawn(fibersFor(work).fillAndDrain, channelFor(work), work.payload, count, burstOf(work))]);
}

const ROLES = {
  stream: { channels: 1, sender: "send", receiver: "receive" },
  batches: { channels: 1, sender: "sendBatches", receiver: "receiveBatches" },
  select: { channels: SELECTED_CHANNELS, sender: "send", receiver: "receiveFromAny" },
  "select-both": { channels: SELECTED_CHANNELS, sender: "sendToAny", receiver: "receiveFromAny" },
} as const;

async function stream(work: Work, threads: Concurrent[], count: number): Promise<Outcome> {
  const fibers = fibersFor(work);
  const { channels, sender, receiver } = ROLES[work.kind as keyof typeof ROLES];
  const lines = Array.from({ length: channels }, () => channelFor<unknown>(work));
  const received = Array.from({ length: work.receivers }, (_, index) =>
    threads[threadOf(work, "receiver", index)].spawn(fibers[receiver], lines, work.payload),
  );
  const sent = sharesOf(count, work.senders).map((share, index) => {
    const own = work.kind === "select" ? [lines[index]] : lines;
    return threads[threadOf(work, "sender", index)].spawn(fibers[sender], own, work.payload, share);
  });
  const closed = Promise.all(sent).then(() => {
    for (const line of lines) line.close();
    return 0;
  });
  return total([...received, closed]);
}

async function pingPong(work: Work, threads: Concurrent[], count: number): Promise<Outcome> {
  const { ping, pong } = fibersFor(work);
  const [there, back] = [channelFor<unknown>(work), channelFor<unknown>(work)];
  const [outcome] = await Promise.all([
    threads[threadOf(work, "sender", 0)].spawn(ping, there, back, work.payload, count),
    threads[threadOf(work, "receiver", 0)].spawn(pong, there, back, count),
  ]);
  return outcome;
}

async function trickle(work: Work, [thread]: Concurrent[], count: number): Promise<Outcome> {
  const line = channelFor<unknown>(work);
  let sent = 0;
  const timer = setInterval(() => {
    line.trySend(markOf(sent++));
    if (sent < count) return;
    clearInterval(timer);
    line.close();
  }, 1);
  return total([thread.spawn(awaiting.receive, [line], "number")]);
}

function spawning(work: Work, context: Parallel, count: number): Promise<Outcome> {
  const job = work.kind === "cpu" ? jobs.crunch : jobs.echo;
  return inLanes(count, work.inFlight, (mark) => context.spawn(job, mark));
}

function nurseries(work: Work, context: Parallel, count: number): Promise<Outcome> {
  const { echo } = jobs;
  return inLanes(count, work.inFlight, (mark) => nursery({ context }, async (n) => n.spawn(echo, mark)));
}

async function skynet(work: Work, context: Parallel, leaves: number): Promise<Outcome> {
  const root = channelFor<number>(work);
  const [checksum] = await Promise.all([root.receive(), context.spawn(awaiting.skynet, root, 0, leaves)]);
  return { checksum };
}

async function generator(_work: Work, context: Parallel, count: number): Promise<Outcome> {
  let checksum = 0;
  for await (const mark of context.stream(payloads.marks, count)) checksum = (checksum + mark) | 0;
  return { checksum };
}

/** One actor serves all the runs, as one object does for Comlink. */
function actor(): Contender {
  const context = new Parallel("bench", { min: 1, max: 1 });
  const tally = context.actor(jobs.Tally);
  return {
    run: async (count) => tallying(await tally, count),
    async close() {
      await (await tally)[Symbol.asyncDispose]();
      await context.close();
    },
  };
}

/** It runs one task, to show that the context is alive, and then nothing for as many milliseconds as are counted. */
async function idle(_work: Work, context: Parallel, milliseconds: number): Promise<Outcome> {
  const checksum = await context.spawn(jobs.echo, 1);
  await delay(milliseconds);
  return { checksum };
}

/** Each fiber is put on a known thread, so that "across threads" holds in every run. */
function onThreads(run: (work: Work, threads: Concurrent[], count: number) => Promise<Outcome>): Prepare {
  return (work) => {
    const threads = Array.from({ length: work.threads }, (_, index) => new Concurrent(`bench-${index}`));
    return {
      run: (count) => run(work, threads, count),
      close: () => Promise.all(threads.map((thread) => thread.close())),
    };
  };
}

function onPool(run: (work: Work, context: Parallel, count: number) => Promise<Outcome>): Prepare {
  return (work) => {
    const context = new Parallel("bench", { min: work.threads, max: work.threads });
    return { run: (count) => run(work, context, count), close: () => context.close() };
  };
}

const KINDS: Record<
  Exclude<Work["kind"], "import" | "closure" | "ndjson" | "program" | DataKind | ListKind>,
  Prepare
> = {
  sequential: onThreads(sequential),
  stream: onThreads(stream),
  batches: onThreads(stream),
  select: onThreads(stream),
  "select-both": onThreads(stream),
  "ping-pong": onThreads(pingPong),
  trickle: onThreads(trickle),
  spawn: onPool(spawning),
  cpu: onPool(spawning),
  nursery: onPool(nurseries),
  skynet: onPool(skynet),
  generator: onPool(generator),
  actor,
  idle: onPool(idle),
};

export function prepare(work: Work): Contender {
  return KINDS[work.kind as keyof typeof KINDS](work);
}
