// A reaper that meets a stuck lock gives up and starts over. Here each of the locks that it takes is the stuck one in
// turn.

import { expect } from "chai";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();
const { FiberFlag, FiberState, Heap, Kind, KINDS, LockWord, Policy, Rank, Role, Scope, Slot } = inner;

/** Makes the `nth` lock that `victim` asks for look held by another thread, until the victim gives up. */
function jam(victim, nth) {
  const { compareExchange, load } = Atomics;
  const { rollBack } = Heap.prototype;
  const held = victim.words.subarray(victim.slot + Slot.HELD_LOCKS, victim.slot + Slot.HELD_LOCKS + Rank.COUNT);
  let [asked, stuck] = [0, 0];
  Atomics.compareExchange = (words, address, expected, next) => {
    if (held.includes(address) && ++asked === nth) stuck = address;
    return address === stuck ? load(words, address) | LockWord.OWNER : compareExchange(words, address, expected, next);
  };
  Atomics.load = (words, address) => load(words, address) | (address === stuck ? LockWord.OWNER : 0);
  Heap.prototype.rollBack = function () {
    stuck = 0;
    rollBack.call(this);
  };
  return () => {
    Object.assign(Atomics, { compareExchange, load });
    Heap.prototype.rollBack = rollBack;
    return asked >= nth;
  };
}

describe("a reaper that meets a stuck lock", () => {
  let root;
  before(() => {
    inner.configure({ maxHeapBytes: 2 ** 20 });
    root = inner.currentRuntime().heap;
  });

  const newThread = () => new Heap(root.buffer, inner.claimSlot(root, Role.EXTERNAL), KINDS);
  const newNursery = (heap, pool) => inner.retain(heap, inner.createScope(heap, pool, 0, Policy.CANCEL, {}));
  const newPool = (heap) => inner.retain(heap, inner.createPool(heap, inner.Flavor.PARALLEL, 0, 0, { name: "pool" }));

  /** Returns a fiber that `spawner` spawned in `nursery`, and that `victim` holds. */
  function fiberOn(victim, spawner, pool, nursery, state) {
    const record = inner.createFiberRecord(spawner, pool, FiberFlag.OWNED, true);
    inner.setFiberState(spawner, record, state);
    inner.joinScope(spawner, record, nursery);
    spawner.writeOwner(record, victim.thread);
    spawner.commit();
    return record;
  }

  it("fails each running fiber once, with the death itself, and queues or cancels each unstarted one once", async () => {
    const spawner = newThread();
    const pool = newPool(spawner);
    inner.openPool(spawner, pool);
    let nth = 0;
    for (let jammed = true; jammed; ) {
      const victim = newThread();
      const [nursery, another] = [newNursery(spawner, pool), newNursery(spawner, pool)];
      for (const scope of [nursery, another]) inner.openScope(spawner, scope, 0);
      const running = fiberOn(victim, spawner, pool, nursery, FiberState.RUNNING);
      const unstarted = fiberOn(victim, spawner, pool, another, FiberState.QUEUED);
      // The death cancels the nursery, and with it a fiber that the victim has taken and one that is in the queue.
      const canceled = [victim, spawner].map((holder) => fiberOn(holder, spawner, pool, nursery, FiberState.QUEUED));
      inner.pushFiber(spawner, pool, canceled[1]);
      // So large that each copy of it takes the heap's lock.
      const death = new inner.WorkerDiedError("dead ".repeat(500));
      let failed;
      const unjam = jam(victim, ++nth);
      await new Promise((onReaped) => {
        const afterReclaim = () => {
          failed = inner.totalsOf(root, victim.thread).failed;
        };
        inner.reap(root, victim.thread, { death, afterReclaim, onReaped });
      }).finally(() => {
        jammed = unjam();
      });

      const context = inner.dataOnly(spawner);
      const reported = inner.takeNotices(spawner, nursery).map((notice) => inner.openNotice(context, notice));
      const errors = [inner.decode(context, inner.valueCellOf(running)), ...reported].map(({ name }) => name);
      const queued = [inner.popFiber(spawner, pool), inner.popFiber(spawner, pool)];
      const ended = canceled.map((record) => [inner.fiberStateOf(root, record), inner.scopeOfFiber(root, record)]);
      expect({ errors, failed, queued, ended }, `with lock ${nth} stuck`).to.deep.equal({
        ended: Array(2).fill([FiberState.CANCELED, 0]),
        errors: ["WorkerDiedError", "WorkerDiedError"],
        failed: 1,
        queued: [unstarted, 0],
      });
    }
    expect(nth).to.be.above(10);
  });

  it("leaves a nursery to the thread that is just then ending it", () => {
    const [victim, finisher] = [newThread(), newThread()];
    const nursery = newNursery(victim, newPool(victim));
    inner.openScope(victim, nursery, 0);
    const references = root.words[nursery + inner.ObjectHeader.REFERENCES];
    // The finisher has marked the nursery as ended, and takes it over only when the reaper asks for a lock.
    inner.lockObject(finisher, nursery);
    finisher.write(nursery + Scope.PENDING, 0);
    finisher.write(nursery + Scope.STATE, inner.ScopeState.ENDED);
    const { compareExchange } = Atomics;
    Atomics.compareExchange = (...args) => {
      Object.assign(Atomics, { compareExchange });
      finisher.writeOwner(nursery, finisher.thread);
      inner.unlockObject(finisher, nursery);
      return compareExchange(...args);
    };
    try {
      KINDS[Kind.SCOPE].reclaim(victim, nursery, new Error());
    } finally {
      Object.assign(Atomics, { compareExchange });
    }
    const left = [root.ownerOf(nursery), root.words[nursery + inner.ObjectHeader.REFERENCES]];
    expect(left).to.deep.equal([finisher.thread, references]);
  });

  it("gets past a holder that is only slow, every time it is met", async () => {
    const victim = newThread();
    const slow = newThread();
    const address = inner.allocateCleared(slow, 4, Kind.FIBER) + 2;
    slow.commit();
    const { wait } = Atomics;
    let [passes, naps] = [0, 0];
    // The holder lets go after 100 naps, which is longer than a first pass waits.
    Atomics.wait = (...args) => {
      if (++naps === 100) inner.unlock(slow, Rank.OBJECT, address);
      return wait(...args);
    };
    const beforeReclaim = (heap) => {
      if (++passes === 20) return;
      naps = 0;
      if ((root.words[address] & LockWord.OWNER) === 0) inner.lockPlain(slow, Rank.OBJECT, address);
      inner.lockPlain(heap, Rank.OBJECT, address);
      inner.unlock(heap, Rank.OBJECT, address);
    };
    await new Promise((onReaped) =>
      inner.reap(root, victim.thread, { death: new Error(), beforeReclaim, onReaped }),
    ).finally(() => Object.assign(Atomics, { wait }));
    expect(passes).to.be.within(2, 19);
  });
});
