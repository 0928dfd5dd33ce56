// This is the bare ring as a contender, on the same threads as millrace's fibers.

import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { type Contender, total } from "../contenders/contender.js";
import { sharesOf, threadOf, type Work } from "../plan/work.js";
import { newRingMemory, Ring } from "./ring.js";
import { type Part, ROLES } from "./ring-roles.js";

async function play(worker: Worker, parts: Part[]): Promise<number> {
  worker.postMessage(parts);
  const [checksum] = await once(worker, "message");
  return checksum;
}

function partsOn(thread: number, work: Work, count: number): Part[] {
  const own = (side: "sender" | "receiver", role: Part["role"], fibers: number): Part[] =>
    sharesOf(count, fibers)
      .filter((_, index) => threadOf(work, side, index) === thread)
      .map((share) => ({ role, share }));
  return [...own("receiver", "receive", work.receivers), ...own("sender", "send", work.senders)];
}

export function prepare(work: Work): Contender {
  const workerData = newRingMemory(work.capacity as number);
  const url = new URL("./ring-worker.js", import.meta.url);
  const workers = Array.from({ length: work.threads }, () => new Worker(url, { workerData }));
  const ring = new Ring(workerData);
  return {
    run(count) {
      if (work.kind === "stream") return total(workers.map((worker, i) => play(worker, partsOn(i, work, count))));
      const share = { first: 0, end: count };
      return total([play(workers[0], [{ role: "generate", share }]), ROLES.receive(ring, share)]);
    },
    close: () => Promise.all(workers.map((worker) => worker.terminate())),
  };
}
