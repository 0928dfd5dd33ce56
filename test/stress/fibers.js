// The parts of the stress test that start fibers. Any thread may run them, and be killed halfway.

import { Atomic, nursery, sleep } from "millrace";
import { Count } from "./ledger.js";
import { randomFrom, tolerate } from "./random.js";

/** Queues some fibers, and cancels some of those. Each must run once and give its result, or be cancelled unstarted. */
export async function cancelQueued(context, random, counts) {
  const runs = new Atomic();
  const run = (runs, bit) => {
    runs.add(bit);
    return bit;
  };
  const fibers = [];
  await nursery({ context }, async (n) => {
    const controllers = Array.from({ length: 2 + random(8) }, (_, index) => {
      const controller = new AbortController();
      const fiber = (random(2) ? n : context).spawn(
        random(4) ? { signal: controller.signal } : {},
        run,
        runs,
        4 ** index,
      );
      fibers.push(fiber.catch((error) => error));
      return controller;
    });
    if (random(2)) await sleep(0);
    for (const controller of controllers) if (random(2)) controller.abort();
    if (random(3) === 0) n.cancel();
  }).catch(tolerate);
  for (const [index, outcome] of (await Promise.all(fibers)).entries()) {
    const times = Math.floor(runs.get() / 4 ** index) % 4;
    const unstarted = /before it started/.test(outcome.message);
    if (unstarted) Atomics.add(counts, Count.CANCELED_QUEUED, 1);
    if (typeof outcome !== "number") tolerate(outcome);
    const right = typeof outcome === "number" ? outcome === 4 ** index && times === 1 : times <= Number(!unstarted);
    if (!right) throw new Error(`a fiber ran ${times} times, and gave ${outcome}`);
  }
}

/** Maps over items that overlap, of which one may throw. None may still be running once the map has settled. */
export async function mapItems(context, random, counts) {
  const running = new Atomic();
  const length = 1 + random(80);
  const failing = random(2 * length);
  const item = async ([running, failing], index) => {
    running.add(1);
    try {
      await sleep(index % 3);
      if (index === failing) throw new SyntaxError("planned");
      return index * 2;
    } finally {
      running.sub(1);
    }
  };
  const outcome = await context.map(Array(length).fill([running, failing]), item).catch((error) => error);
  const errors = Array.isArray(outcome) ? [] : [outcome, ...(outcome.suppressed ?? [])];
  for (const error of errors) if (error.message !== "planned") tolerate(error);
  // A thread that dies runs no clean-up, and its death may have found no room in the heap.
  const died = errors.some(({ name }) => name === "WorkerDiedError" || name === "LimitError");
  if (!died && running.get() !== 0) throw new Error(`${running.get()} items outlive their map`);
  if (
    errors.length === 0 &&
    (failing < length || outcome.length !== length || outcome.some((n, index) => n !== index * 2))
  ) {
    throw new Error(`a map gave ${outcome}`);
  }
  Atomics.add(counts, Count.MAPS, 1);
}

/** Sends a loan, a new shared buffer, a Blob and a moved port with each fiber. Each must come whole, and in its place. */
export async function passAttachments(context, seed, counts) {
  const random = randomFrom(seed);
  const sharedWith = (id) => new Int32Array(new SharedArrayBuffer(4)).fill(id);
  const lent = sharedWith(seed);
  const sendBack = (lent, own, blob, port) => {
    port.close();
    return [lent, own, blob];
  };
  const one = async (id) => {
    const { port1: port } = new MessageChannel();
    const options = { transfer: [port], ...(random(3) === 0 && { timeout: random(3) }) };
    const back = await context.spawn(options, sendBack, lent, sharedWith(id), new Blob(["x".repeat(id)]), port);
    const found = [back[0][0], back[1][0], back[2].size];
    if (`${found}` !== `${[seed, id, id]}`) throw new Error(`attachments ${found} came in place of ${[seed, id, id]}`);
    Atomics.add(counts, Count.ATTACHED, 1);
  };
  for (let rounds = 1 + random(20); rounds > 0; rounds--) {
    await Promise.all(Array.from({ length: 1 + random(4) }, () => one(random(1000)).catch(tolerate)));
  }
}
