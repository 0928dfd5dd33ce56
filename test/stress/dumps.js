// The part of the stress test that calls `dumpFibers`, while the fibers that it lists start, end and die.

import { Channel, Concurrent, dumpFibers, WaitGroup } from "millrace";
import { tolerate } from "./random.js";

const NAMES = /^(fiber-\d+|bystander|new Tally|Tally\.add|Tally\[Symbol\.asyncDispose\])$/;
const CONTEXTS = /^(victim \d|survivors|limited|fragile|bystanders|)$/;

/** Takes a dump. Every entry must be whole, and the bystander, which waits for the whole run, must be among them. */
export async function checkDump() {
  const dump = await dumpFibers();
  for (const [index, entry] of dump.entries()) {
    const { id, name, context, thread, state } = entry;
    const placed = state === "queued" || (thread !== undefined && ["running", "waiting"].includes(state));
    const named = NAMES.test(name) && (!name.startsWith("fiber-") || name === `fiber-${id}`);
    if (!placed || !named || !CONTEXTS.test(context) || id <= dump[index - 1]?.id) {
      throw new Error(`a dump has ${JSON.stringify(entry)} after ${JSON.stringify(dump[index - 1])}`);
    }
  }
  const [bystander, ...others] = dump.filter(({ name, context }) => name === "bystander" || context === "bystanders");
  // A thread that does not answer in time, or finds no room for its answer, is taken to be computing.
  const right =
    bystander?.state === "running" || (bystander?.state === "waiting" && /receive/.test(bystander.waitsFor));
  if (!right || others.length > 0)
    throw new Error(`a dump has the bystander as ${JSON.stringify([bystander, others])}`);
}

/** Starts the bystander, and takes one dump after another. Gives a function that ends this, and gives their number. */
export async function startDumping() {
  const [context, line, started] = [new Concurrent("bystanders"), new Channel(), new WaitGroup(1)];
  const stand = async (line, started) => {
    started.done();
    await line.receiveOrNull();
  };
  const bystander = context.spawn({ name: "bystander" }, stand, line, started);
  await started.wait();
  let [dumps, stopped] = [0, false];
  const dumping = (async () => {
    while (!stopped) {
      await checkDump().then(() => dumps++, tolerate);
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  })();
  return async () => {
    stopped = true;
    await dumping;
    line.close();
    await Promise.all([bystander, context.close()]);
    return dumps;
  };
}
