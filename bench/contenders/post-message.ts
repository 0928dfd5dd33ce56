// This contender uses plain workers and ports, on the same threads as millrace's fibers.

import { once } from "node:events";
import { MessageChannel, type MessagePort, Worker } from "node:worker_threads";
import { type Share, SKYNET_CHILDREN, sharesOf, threadOf, type Work } from "../plan/work.js";
import { type Contender, inLanes, type Outcome, total } from "./contender.js";
import { type Assignment, ROLES } from "./post-message-roles.js";

type Run = (work: Work, workers: Worker[], count: number) => Promise<Outcome>;

async function assign(worker: Worker, role: Assignment["role"], ports: MessagePort[], share: Share): Promise<Outcome> {
  const { port1: replies, port2: reply } = new MessageChannel();
  worker.postMessage({ role, ports, share, reply } satisfies Assignment, [...ports, reply]);
  const [outcome] = await once(replies, "message");
  replies.close();
  return outcome;
}

function together(parts: Promise<Outcome>[]): Promise<Outcome> {
  return total(parts.map(async (part) => (await part).checksum));
}

const sequential: Run = (_work, [worker], end) => assign(worker, "sequential", [], { first: 0, end });

/** A port has one reader, so each sender has one to each receiver. Listening on several is a port's select. */
const stream: Run = (work, workers, end) => {
  const shares = sharesOf(end, work.senders);
  const links = shares.map(() => Array.from({ length: work.receivers }, () => new MessageChannel()));
  const received = Array.from({ length: work.receivers }, (_, index) => {
    const ports = links.map((own) => own[index].port2);
    return assign(workers[threadOf(work, "receiver", index)], "receive", ports, { first: 0, end });
  });
  const sent = shares.map((share, index) => {
    const ports = links[index].map((link) => link.port1);
    return assign(workers[threadOf(work, "sender", index)], "send", ports, share);
  });
  return together([...received, ...sent]);
};

const pingPong: Run = async (work, workers, end) => {
  const { port1, port2 } = new MessageChannel();
  const [outcome] = await Promise.all([
    assign(workers[threadOf(work, "sender", 0)], "ping", [port1], { first: 0, end }),
    assign(workers[threadOf(work, "receiver", 0)], "pong", [port2], { first: 0, end }),
  ]);
  return outcome;
};

const generator: Run = (work, [worker], end) => {
  const { port1, port2 } = new MessageChannel();
  return together([ROLES.receive(work, [port1]), assign(worker, "generate", [port2], { first: 0, end })]);
};

const skynet: Run = (_work, workers, leaves) => {
  const shares = sharesOf(leaves, Math.min(leaves, SKYNET_CHILDREN));
  return together(shares.map((share, index) => assign(workers[index % workers.length], "skynet", [], share)));
};

/** A worker answers in order, so a task needs no id. */
const pool: Run = async (work, workers, count) => {
  const waiting = workers.map((worker) => {
    const queue: ((result: number) => void)[] = [];
    worker.on("message", (result) => queue.shift()?.(result));
    return queue;
  });
  const outcome = await inLanes(count, work.inFlight, (mark, lane) => {
    const index = lane % workers.length;
    workers[index].postMessage(mark);
    return new Promise((resolve) => waiting[index].push(resolve));
  });
  for (const worker of workers) worker.removeAllListeners("message");
  return outcome;
};

const KINDS: Partial<Record<Work["kind"], Run>> = {
  sequential,
  stream,
  batches: stream,
  select: stream,
  "select-both": stream,
  "ping-pong": pingPong,
  generator,
  skynet,
};

export function prepare(work: Work): Contender {
  const url = new URL("./post-message-worker.js", import.meta.url);
  const workers = Array.from({ length: work.threads }, () => new Worker(url, { workerData: work }));
  const run = KINDS[work.kind] ?? pool;
  return {
    run: (count) => run(work, workers, count),
    close: () => Promise.all(workers.map((worker) => worker.terminate())),
  };
}
