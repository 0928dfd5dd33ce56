import { expect } from "chai";
import { Atomic, CanceledError, Concurrent, DataCloneError, Semaphore, TimeoutError, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("Semaphore", () => {
  const threads = useThreads(2);

  it("admits no more holders than it has permits, async or blocking, on all threads", async () => {
    const [semaphore, inside] = [new Semaphore(3), new Atomic()];
    const hold = async (semaphore, inside) => {
      let most = 0;
      for (let n = 0; n < 1000; n++)
        most = Math.max(most, await semaphore.run(async () => inside.sub(1 + 0 * (await inside.add()))));
      return most;
    };
    const holders = Promise.all(range(6).map(() => threads.spawn(hold, semaphore, inside)));
    for (let n = 0; n < 1000; n++) {
      const permit = semaphore.acquireSync();
      expect(inside.add()).to.be.below(3);
      inside.sub();
      permit.release();
    }
    expect([Math.max(...(await holders)) <= 3, semaphore.available]).to.deep.equal([true, 3]);
  });

  it("serves waiters oldest first, passes over one that timed out, and lets nobody overtake", async () => {
    const [semaphore, order] = [new Semaphore(1), []];
    const permit = semaphore.tryAcquire();
    const late = fails(semaphore.acquire({ timeout: 1 }), TimeoutError, /^acquire on Semaphore#\d+\(0\/1 available\)/);
    const waiters = range(5).map((id) => semaphore.run(() => order.push(id)));
    await late;
    permit.release();
    expect([semaphore.tryAcquire(), semaphore.available]).to.deep.equal([undefined, 0]);
    await Promise.all(waiters);
    expect([order, semaphore.available]).to.deep.equal([range(5), 1]);
  });

  it("takes a permit back once, by release or by dispose, and when run's function throws", async () => {
    const semaphore = new Semaphore(2);
    const [first, second] = [await semaphore.acquire(), semaphore.acquireSync()];
    first.release();
    first[Symbol.dispose]();
    expect(String(semaphore)).to.equal("Semaphore(1/2 available)");
    second[Symbol.dispose]();
    await fails(
      semaphore.run(() => JSON.parse("{")),
      SyntaxError,
    );
    expect(semaphore.available).to.equal(2);
  });

  it("gives no permit to a call that is cancelled", async () => {
    const [semaphore, parked, stop] = [new Semaphore(1), new WaitGroup(1), new AbortController()];
    const permit = semaphore.tryAcquire();
    const wait = (semaphore, parked) => Promise.all([semaphore.acquire(), parked.done()]);
    const fiber = threads.spawn({ signal: stop.signal }, wait, semaphore, parked);
    await fails(() => semaphore.acquireSync({ timeout: 1 }), TimeoutError);
    await parked.wait();
    stop.abort(new RangeError("stop"));
    permit.release();
    await Promise.all([fails(fiber, CanceledError), fails(semaphore.acquire({ signal: stop.signal }), RangeError)]);
    expect(semaphore.available).to.equal(1);
  });

  const ENDS = {
    dies: (context) => context.spawn(() => process.exit(1)).catch(() => {}),
    "ends in good order": (context) => context.close(),
  };
  for (const [name, end] of Object.entries(ENDS)) {
    it(`gets back the permits of a thread that ${name}, and only those`, async () => {
      const [semaphore, context] = [new Semaphore(3), new Concurrent("holder")];
      const own = semaphore.tryAcquire();
      await context.spawn((semaphore) => void [semaphore.tryAcquire(), semaphore.acquireSync()], semaphore);
      const waiters = Promise.all([semaphore.acquire(), semaphore.acquire()]);
      await end(context);
      await waiters;
      expect(semaphore.available).to.equal(0);
      own.release();
      expect(semaphore.available).to.equal(1);
      await context.close();
    });
  }

  it("refuses bad input", async () => {
    for (const permits of [undefined, 0, -1, 1.5, "2", 2 ** 31]) {
      await fails(() => new Semaphore(permits), RangeError, /permits must be a whole number/);
    }
    const semaphore = new Semaphore(1);
    await fails(semaphore.run("job"), TypeError, /must be a function/);
    await fails(() => threads.spawn(() => {}, semaphore.tryAcquire()), DataCloneError, /release is a function/);
  });

  it("shows in a deadlock report", async () => {
    const main = () => {
      const semaphore = new Semaphore(1);
      return spawn((semaphore) => semaphore.run(() => semaphore.acquire()), semaphore).catch(String);
    };
    expect(await resultOf(main)).to.match(/^DeadlockError.*waits for acquire on Semaphore#\d+\(0\/1 available\)/s);
  });
});
