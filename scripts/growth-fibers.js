// This is the work with fibers that scripts/measure-growth.js times. Each parks its fibers on one thread, and then gives
// what ends or lists them all, and what that must return.

import { Channel, Concurrent, dumpFibers, nursery, WaitGroup } from "millrace";

const FIBERS = 10_000;
/** Spawning takes less than this for each fiber, so all are parked before their common deadline. */
const SPAWNING_MS = 0.1;

async function park(gate, parked) {
  const value = gate.receive();
  parked.done();
  await value;
}

/** Parks the fibers through `spawn`, and gives them, and the channel that they wait on. */
async function parkAll(count, spawn) {
  const [gate, parked] = [new Channel(), new WaitGroup(count)];
  const fibers = Array.from({ length: count }, () => spawn(park, gate, parked));
  await parked.wait();
  return { gate, fibers };
}

/** Parks the fibers in a nursery, and gives that too, and a promise for its error. */
function parkInNursery(context, count) {
  return new Promise((resolve) => {
    const ended = nursery({ context }, async (n) => {
      const parked = await parkAll(count, (...call) => n.spawn(...call));
      resolve({ ...parked, n, ended });
    }).catch((error) => error);
  });
}

/** Gives how many of the promises reject with an error of this name. */
async function rejections(promises, name) {
  return (await Promise.allSettled(promises)).filter(({ reason }) => reason?.name === name).length;
}

const onOwnThread = (prepare) => async (scale) => {
  const context = new Concurrent("growth");
  const count = FIBERS * scale;
  return { expected: count, ...(await prepare(context, count)), cleanUp: () => context.close({ timeout: 0 }) };
};

export const FIBER_WORK = {
  "10,000 fibers of a nursery fail, as their channel closes": onOwnThread(async (context, count) => {
    const { gate, ended } = await parkInNursery(context, count);
    const run = async () => {
      gate.close();
      return 1 + (await ended).suppressed.length;
    };
    return { run };
  }),
  "10,000 fibers are cancelled with their nursery": onOwnThread(async (context, count) => {
    const { n, ended, fibers } = await parkInNursery(context, count);
    const run = async () => {
      n.cancel();
      await ended;
      return rejections(fibers, "CanceledError");
    };
    return { run };
  }),
  "10,000 fibers are cancelled by one signal": onOwnThread(async (context, count) => {
    const controller = new AbortController();
    const { fibers } = await parkAll(count, (...call) => context.spawn({ signal: controller.signal }, ...call));
    const run = () => {
      controller.abort();
      return rejections(fibers, "CanceledError");
    };
    return { run };
  }),
  "10,000 fibers time out together": onOwnThread(async (context, count) => {
    const from = performance.now() + 500 + count * SPAWNING_MS;
    const spawn = (...call) => context.spawn({ timeout: from - performance.now() }, ...call);
    const timedOut = rejections((await parkAll(count, spawn)).fibers, "TimeoutError");
    return { from, run: () => timedOut };
  }),
  "10,000 plain timers reject their promises together": async (scale) => {
    const count = FIBERS * scale;
    const from = performance.now() + 500;
    const timer = (_resolve, reject) => setTimeout(() => reject(new Error("late")), from - performance.now());
    const timedOut = rejections(
      Array.from({ length: count }, () => new Promise(timer)),
      "Error",
    );
    return { from, run: () => timedOut, expected: count, cleanUp: () => {} };
  },
  "10,000 parked fibers are dumped": onOwnThread(async (context, count) => {
    const { fibers } = await parkAll(count, (...call) => context.spawn(...call));
    for (const fiber of fibers) fiber.catch(() => {});
    return { run: async () => (await dumpFibers()).filter(({ waitsFor }) => waitsFor?.startsWith("receive")).length };
  }),
};
