// A decoy is a block that is marked as a thread's own without that thread's knowledge. Only a walk of the whole heap
// can find it, so it shows whether there was one.

import { expect } from "chai";
import { Channel, Mutex, Parallel, WaitGroup, WorkerDiedError } from "millrace";
import { fails, until } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();

describe("the end of a thread", () => {
  /** Ends a thread that has pins, a parked call and a mutex, and says whether the heap was walked for that. */
  async function isWalked(lastFiber, end) {
    const context = new Parallel("ending", 1);
    const [channel, mutex] = [new Channel(), new Mutex()];
    const { heap } = channel;
    const leaveThings = (channel, mutex) => {
      channel.receive({ ref: false });
      mutex.tryLock();
      new Channel(4).sendManySync(["in", "a batch"]);
    };
    await context.spawn(leaveThings, channel, mutex);
    await lastFiber(context);
    const [{ id }] = context.stats().perThread;
    const decoy = inner.allocate(heap, 16, inner.Kind.CODE);
    heap.setTag(decoy, inner.Kind.CODE, id);
    await end(context);
    await until(() => inner.roleOf(heap, id) === inner.Role.VACANT);
    const owned = inner.ownedBlocks(heap, id);
    expect(owned.filter((block) => block !== decoy)).to.deep.equal([]);
    if (owned.includes(decoy)) inner.free(heap, decoy);
    expect(channel.trySend("for nobody")).to.equal(false);
    await fails(mutex.lock(), WorkerDiedError);
    return !owned.includes(decoy);
  }

  it("costs only what it owns, if it is orderly", async () => {
    expect(
      await isWalked(
        () => {},
        (context) => context.close(),
      ),
    ).to.equal(false);
  });

  it("frees all the same what a late exit listener leaves, or a fiber that is cut short", async () => {
    const listen = (context) => context.spawn(() => void process.on("exit", () => new Channel(1).trySend("late")));
    expect(await isWalked(listen, (context) => context.close())).to.equal(true);
    const park = async (context) => {
      const parked = new WaitGroup(1);
      context.spawn((parked) => new Promise(() => parked.done()), parked).catch(() => {});
      await parked.wait();
    };
    expect(await isWalked(park, (context) => context.close({ timeout: 0 }))).to.equal(true);
  });
});
