import { expect } from "chai";
import { Atomic, Mutex, TimeoutError, WaitGroup } from "millrace";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("shared state", () => {
  const threads = useThreads(3);

  describe("WaitGroup", () => {
    it("releases async and blocking waiters on every thread at zero, and can be used again", async () => {
      const group = new WaitGroup();
      await group.wait();
      for (let round = 0; round < 2; round++) {
        group.add(2);
        const waiters = [
          threads.spawn((group) => group.wait().then(() => group.count), group),
          threads.spawn((group) => group.waitSync() ?? group.count, group),
        ];
        group.done();
        await fails(group.wait({ timeout: 2 }), TimeoutError, /wait on WaitGroup#\d+\(1\)/);
        group.done();
        expect(await Promise.all(waiters)).to.deep.equal([0, 0]);
      }
    });

    it("refuses to go below zero, and changes nothing", async () => {
      const group = new WaitGroup(1);
      await fails(() => group.add(-2), RangeError, /would fall to -1/);
      await fails(() => group.add(0.5), RangeError);
      await fails(() => new WaitGroup(-1), RangeError);
      expect(group.count).to.equal(1);
    });
  });

  describe("Atomic", () => {
    it("holds a safe integer, and returns old values", async () => {
      const n = new Atomic(2 ** 40);
      expect([n.add(2), n.sub(1), n.swap(-5), n.get()]).to.deep.equal([2 ** 40, 2 ** 40 + 2, 2 ** 40 + 1, -5]);
      expect([n.compareAndSet(0, 1), n.compareAndSet(-5, Number.MAX_SAFE_INTEGER)]).to.deep.equal([false, true]);
      for (const bad of [() => n.add(1), () => n.set(1.5), () => n.sub("1"), () => new Atomic(2 ** 53)])
        await fails(bad, RangeError);
      expect(n.get()).to.equal(Number.MAX_SAFE_INTEGER);
    });

    it("loses no update across threads, past 32 bits", async () => {
      const n = new Atomic(2 ** 32 - 1000);
      const count = (n) => {
        for (let i = 0; i < 50_000; i++) n.add(1);
      };
      await Promise.all(range(3).map(() => threads.spawn(count, n)));
      expect(n.get()).to.equal(2 ** 32 - 1000 + 150_000);
    });
  });

  describe("Mutex", () => {
    it("excludes async and blocking holders on all threads", async () => {
      const mutex = new Mutex();
      const counter = new Int32Array(new SharedArrayBuffer(4));
      const hold = async (mutex, counter) => {
        for (let i = 0; i < 2000; i++) await mutex.run(async () => (counter[0] = (await counter[0]) + 1));
      };
      const holders = range(4).map(() => threads.spawn(hold, mutex, counter));
      for (let i = 0; i < 2000; i++) {
        mutex.lockSync();
        counter[0]++;
        mutex.unlock();
      }
      await Promise.all(holders);
      expect(counter[0]).to.equal(10_000);
    });

    it("serves waiters oldest first, and passes over one that timed out", async () => {
      const mutex = new Mutex();
      const order = [];
      expect([mutex.tryLock(), mutex.tryLock(), String(mutex)]).to.deep.equal([true, false, "Mutex(locked)"]);
      const late = fails(mutex.lock({ timeout: 1 }), TimeoutError);
      const waiters = range(5).map((id) => mutex.run(() => order.push(id)));
      await late;
      mutex.unlock();
      await Promise.all(waiters);
      expect(order).to.deep.equal(range(5));
    });

    it("unlocks when run's function throws, and refuses to unlock twice", async () => {
      const mutex = new Mutex();
      await fails(
        mutex.run(() => JSON.parse("{")),
        SyntaxError,
      );
      await fails(() => mutex.unlock(), Error, /not locked/);
    });
  });
});
