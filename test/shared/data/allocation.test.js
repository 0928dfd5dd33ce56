// The heap can be full at any allocation. Here each allocation of each operation is made to fail in turn. The operation
// must then have changed nothing, and all its room must come back.

import { expect } from "chai";
import { range } from "../../support/expect.js";
import { starvable } from "../../support/starving.js";

const { inner, starved } = await starvable();
const { Atomic, Semaphore, SharedMap, SharedValue } = inner;

describe("an operation on shared data whose allocation fails", () => {
  let runtime;
  before(() => {
    inner.configure({ maxHeapBytes: 2 ** 24 });
    runtime = inner.currentRuntime();
  });

  /** A value holds handles that this thread has forgotten, so that reading it has to pin them. */
  const wrap = (id) => [new Atomic(id), new Atomic(id)];
  const unwrap = (value) => value?.[1].get();
  const forgetHandles = () => runtime.handles.known.clear();

  /** Calls `attempt` for each allocation, until one gets through with none left to fail. */
  async function forEachStep(attempt) {
    let failures = 0;
    for (const lasting of [false, true]) {
      for (let nth = 1, struck = true; struck; nth++) {
        const [used, pins] = [inner.bytesUsed(runtime.heap), runtime.handles.pinsSoFar];
        await attempt(async (action) => {
          forgetHandles();
          const outcome = await starved(nth, lasting, action);
          struck = outcome.struck;
          if (outcome.error) failures++;
          return outcome;
        });
        runtime.handles.dropHandlesSince(pins);
        runtime.loop.resumeServed();
        await new Promise(setImmediate);
        expect(inner.bytesUsed(runtime.heap), `the heap after allocation ${nth}`).to.equal(used);
      }
    }
    expect(failures).to.be.above(1);
  }

  const contentsOf = (map) => Object.fromEntries([...map].map(([key, value]) => [key, unwrap(value)]));

  /** Each writes `value` under the key. */
  const WRITES = {
    set: (map, key, value) => map.set(key, value),
    update: (map, key, value) => map.update(key, () => value),
    getOrCompute: (map, key, value) => map.getOrCompute(key, () => value),
    "async getOrCompute": (map, key, value) => map.getOrCompute(key, async () => value),
  };
  for (const [name, write] of Object.entries(WRITES)) {
    it(`leaves a map as it was: ${name}`, async () => {
      // The next key of each of these sizes needs a table, nothing, or a segment.
      for (const [size, key] of [
        [0, 0],
        [3, 1],
        [3, 3],
        [16, 16],
        [32, 32],
      ]) {
        await forEachStep(async (starve) => {
          const [map, value] = [SharedMap.from(range(size).map((id) => [id, wrap(id)])), wrap(100)];
          const expected = contentsOf(map);
          const { error } = await starve(() => write(map, key, value));
          if (!error && !(key < size && name.includes("Compute"))) expected[key] = 100;
          expect([contentsOf(map), map.size]).to.deep.equal([expected, Object.keys(expected).length]);
          // Nobody has kept the claim to the key.
          expect(unwrap(await map.getOrCompute(key, () => wrap(5), { timeout: 0 }))).to.equal(expected[key] ?? 5);
        });
      }
    });
  }

  it("leaves a map's entry to be read again", async () => {
    for (const read of [(map) => map.get(1), (map) => [...map.values()][0], (map) => [...map][0][1]]) {
      await forEachStep(async (starve) => {
        const map = SharedMap.from([[1, wrap(7)]]);
        const { value = read(map) } = await starve(() => read(map));
        expect(unwrap(value)).to.equal(7);
      });
    }
  });

  it("needs none for has, size, keys, delete and clear", async () => {
    const map = SharedMap.from(range(100).map((id) => [id, id]));
    const empty = () => [
      map.has(1),
      [...map.keys()].length,
      range(90).every((id) => map.delete(id)),
      map.size,
      map.clear(),
    ];
    expect(await starved(1, true, empty)).to.deep.equal({ value: [true, 100, true, 10, undefined], struck: false });
    map.discard();
  });

  it("leaves the other computations of a map as they were, while their table grows", () =>
    forEachStep(async (starve) => {
      const [map, gate] = [new SharedMap(), new inner.WaitGroup(1)];
      const compute = (key) => map.getOrCompute(key, () => gate.wait().then(() => key));
      const others = range(16).map(compute);
      await new Promise(setImmediate);
      const { value = 16 } = await starve(() => map.getOrCompute(16, (key) => key));
      const waiter = await starve(() => map.getOrCompute(0, () => "late", { timeout: 0 }));
      gate.done();
      expect([...(await Promise.all(others)), value, waiter.value]).to.deep.equal([...range(17), undefined]);
      await starve(() => map.getOrCompute(17, async (key) => key));
    }));

  it("leaves nothing of a handle that it cannot make", async () => {
    const makers = [
      () => SharedMap.from(range(20).map((id) => [id, id])),
      () => new SharedValue("a"),
      () => new Semaphore(1),
    ];
    for (const make of makers) {
      await forEachStep(async (starve) => {
        const used = inner.bytesUsed(runtime.heap);
        const { error } = await starve(make);
        expect(inner.bytesUsed(runtime.heap) === used).to.equal(error !== undefined);
      });
    }
  });

  it("leaves a value at its version", async () => {
    for (const write of [(shared, value) => shared.set(value), (shared, value) => shared.update(() => value)]) {
      await forEachStep(async (starve) => {
        const [shared, value] = [new SharedValue(wrap(0)), wrap(1)];
        const changed = shared.changed(0);
        const version = (await starve(() => write(shared, value))).error ? 0 : 1;
        expect([shared.version, unwrap(shared.get())]).to.deep.equal([version, version]);
        if (version === 0) shared.set(value);
        expect(await changed).to.equal(1);
      });
    }
  });

  it("leaves a value to be read again", async () => {
    const reads = [(shared) => shared.get(), async (shared) => (await shared.values().next()).value];
    for (const read of reads) {
      for (const stale of [false, true]) {
        await forEachStep(async (starve) => {
          const shared = new SharedValue(wrap(0));
          if (stale) shared.get();
          shared.set(wrap(1));
          const { value = shared.get() } = await starve(() => read(shared));
          expect([value, shared.get()].map(unwrap)).to.deep.equal([1, 1]);
        });
      }
    }
  });

  const ACQUIRES = {
    acquire: (semaphore) => semaphore.acquire({ timeout: 0 }),
    acquireSync: (semaphore) => semaphore.acquireSync({ timeout: 0 }),
    tryAcquire: (semaphore) => semaphore.tryAcquire(),
    run: (semaphore) => semaphore.run(() => {}, { timeout: 0 }),
  };
  for (const [name, acquire] of Object.entries(ACQUIRES)) {
    it(`takes no permit: ${name}`, async () => {
      for (const permits of [1, 2]) {
        await forEachStep(async (starve) => {
          const semaphore = new Semaphore(permits);
          const first = semaphore.tryAcquire();
          const { value } = await starve(() => acquire(semaphore));
          expect(semaphore.available).to.equal(permits - (value ? 2 : 1));
          for (const permit of [first, value]) permit?.release();
          expect(semaphore.available).to.equal(permits);
        });
      }
    });
  }
});
