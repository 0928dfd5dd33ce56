// A burial that meets a stuck lock gives up and starts over. Here each of its locks is the stuck one in turn.

import { expect } from "chai";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals(
  ...["allocator", "heap", "layout", "lock", "objects", "threads"].map((name) => `shared/memory/${name}.ts`),
  ...[
    "runtime/current",
    "runtime/reaper",
    "base/settings",
    "base/errors",
    "codec/decode",
    "runtime/notice",
    "memory/waiter-record",
  ].map((name) => `shared/${name}.ts`),
  ...["pool/pool-record", "fiber/fiber-record", "fiber/scope-record"].map((name) => `context/${name}.ts`),
);
const { FiberState, Flag, Heap, Kind, Lock, Notice, Pool, Rank, Record, Role, Scope, Seat } = inner;

/** Makes the `nth` lock that `victim` asks for look held by another thread, until the victim gives up. */
function jam(victim, nth) {
  const { compareExchange, load } = Atomics;
  const { rollBack } = Heap.prototype;
  const held = victim.words.subarray(victim.seat + Seat.HELD, victim.seat + Seat.HELD + Rank.COUNT);
  let [asked, stuck] = [0, 0];
  Atomics.compareExchange = (words, address, expected, next) => {
    if (held.includes(address) && ++asked === nth) stuck = address;
    return address === stuck ? load(words, address) | Lock.OWNER : compareExchange(words, address, expected, next);
  };
  Atomics.load = (words, address) => load(words, address) | (address === stuck ? Lock.OWNER : 0);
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

describe("a burial that meets a stuck lock", () => {
  let root;
  before(() => {
    inner.configure({ maxHeapBytes: 2 ** 20 });
    root = inner.currentRuntime().heap;
  });

  const seatThread = () => new Heap(root.buffer, inner.takeSeat(root, Role.GUEST));

  /** A fiber that `spawner` spawned in `nursery`, and that `victim` holds. */
  function fiberOn(victim, spawner, pool, nursery, state) {
    const record = inner.allocateCleared(spawner, Record.SCOPED_SIZE, Kind.FIBER);
    root.words[record + Record.SPAWNER] = inner.spawnerStamp(spawner, spawner.thread);
    root.words[record + Record.FLAGS] = Flag.OWNED;
    root.words[record + Record.POOL] = pool;
    root.words[record + Record.STATE] = state;
    inner.join(spawner, nursery, Scope.FIBERS, record + Record.LINK, record + Record.SCOPE);
    spawner.setOwner(record, victim.thread);
    spawner.commit();
    return record;
  }

  it("fails each running fiber once, with the death itself, and queues each unstarted one once", async () => {
    const spawner = seatThread();
    const pool = inner.retain(spawner, inner.createObject(spawner, Pool.SIZE, Kind.CONTEXT));
    inner.openPool(spawner, pool);
    let nth = 0;
    for (let jammed = true; jammed; ) {
      const victim = seatThread();
      const nursery = inner.retain(spawner, inner.createObject(spawner, Scope.SIZE, Kind.SCOPE));
      root.words[nursery + Scope.POLICY] = inner.Policy.CANCEL;
      inner.openScope(spawner, nursery, 0);
      const running = fiberOn(victim, spawner, pool, nursery, FiberState.RUNNING);
      const unstarted = fiberOn(victim, spawner, pool, nursery, FiberState.QUEUED);
      // So large that each copy of it takes the heap's lock.
      const death = new inner.WorkerDiedError("dead ".repeat(500));
      let failed;
      const unjam = jam(victim, ++nth);
      await new Promise((done) => {
        const last = () => {
          failed = root.floats[(victim.seat + Seat.FAILED) >> 1];
        };
        inner.bury(root.buffer, victim.thread, { death, last, done });
      }).finally(() => {
        jammed = unjam();
      });

      const cells = [running + Record.CELL, ...inner.takeErrors(spawner, nursery).map((at) => at + Notice.CELL)];
      const errors = cells.map((cell) => inner.decode(spawner, cell).name);
      const queued = [inner.popFiber(spawner, pool), inner.popFiber(spawner, pool)];
      expect({ errors, failed, queued }, `with lock ${nth} stuck`).to.deep.equal({
        errors: ["WorkerDiedError", "WorkerDiedError"],
        failed: 1,
        queued: [unstarted, 0],
      });
    }
    expect(nth).to.be.above(10);
  });

  it("leaves a nursery to the thread that is just then ending it", () => {
    const [victim, finisher] = [seatThread(), seatThread()];
    const nursery = inner.retain(victim, inner.createObject(victim, Scope.SIZE, Kind.SCOPE));
    inner.openScope(victim, nursery, 0);
    const references = root.words[nursery + inner.Shared.REFERENCES];
    // The finisher has marked the nursery as ended, and takes it over only when the burial asks for a lock.
    inner.lockObject(finisher, nursery);
    finisher.write(nursery + Scope.PENDING, 0);
    finisher.write(nursery + Scope.STATE, inner.ScopeState.ENDED);
    const { compareExchange } = Atomics;
    Atomics.compareExchange = (...args) => {
      Object.assign(Atomics, { compareExchange });
      finisher.setOwner(nursery, finisher.thread);
      inner.unlockObject(finisher, nursery);
      return compareExchange(...args);
    };
    try {
      inner.kinds[Kind.SCOPE].inherit(victim, nursery, new Error());
    } finally {
      Object.assign(Atomics, { compareExchange });
    }
    const left = [root.ownerOf(nursery), root.words[nursery + inner.Shared.REFERENCES]];
    expect(left).to.deep.equal([finisher.thread, references]);
  });

  it("gets past a holder that is only slow, every time it is met", async () => {
    const victim = seatThread();
    const slow = seatThread();
    const address = inner.allocateCleared(slow, 4, Kind.FIBER) + 2;
    slow.commit();
    const { wait } = Atomics;
    let [passes, naps] = [0, 0];
    // The holder lets go after 100 naps, which is longer than a first pass waits.
    Atomics.wait = (...args) => {
      if (++naps === 100) inner.unlock(slow, Rank.OBJECT, address);
      return wait(...args);
    };
    const first = (heap) => {
      if (++passes === 20) return;
      naps = 0;
      if ((root.words[address] & Lock.OWNER) === 0) inner.lockPlain(slow, Rank.OBJECT, address);
      inner.lockPlain(heap, Rank.OBJECT, address);
      inner.unlock(heap, Rank.OBJECT, address);
    };
    await new Promise((done) => inner.bury(root.buffer, victim.thread, { death: new Error(), first, done })).finally(
      () => Object.assign(Atomics, { wait }),
    );
    expect(passes).to.be.within(2, 19);
  });
});
