import { expect } from "chai";
import fc from "fast-check";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();

describe("a run queue", () => {
  let heap;
  before(() => {
    inner.configure({ maxHeapBytes: 2 ** 20 });
    heap = inner.currentRuntime().heap;
  });

  it("gives what an array would, whichever fibers are taken out of it", () => {
    const steps = fc.array(fc.tuple(fc.constantFrom("push", "push", "pop", "withdraw"), fc.nat(7)), { size: "large" });
    const holds = fc.property(steps, (script) => {
      const pool = inner.createPool(heap, inner.Flavor.PARALLEL, 0, 0, { name: "pool" });
      inner.openRunQueue(heap, pool);
      const records = Array.from({ length: 8 }, () => inner.createFiberRecord(heap, pool, 0, false));
      const model = [];
      for (const [step, index] of script) {
        const [record, place] = [records[index], model.indexOf(records[index])];
        if (step === "pop") expect(inner.popFiber(heap, pool)).to.equal(model.shift() ?? 0);
        else if (step === "withdraw") {
          expect(inner.popFiber(heap, pool, record)).to.equal(place < 0 ? 0 : model.splice(place, 1)[0]);
        } else if (place < 0 && inner.pushFiber(heap, pool, record)) model.push(record);
        expect(inner.queuedIn(heap, pool)).to.equal(model.length);
      }
      expect(inner.closeRunQueue(heap, pool, false)).to.equal(model.length === 0);
      expect(model.map(() => inner.popFiber(heap, pool))).to.deep.equal(model);
      inner.closeRunQueue(heap, pool, true);
      expect(inner.pushFiber(heap, pool, records[0])).to.equal(false);
      for (const block of [...records, pool]) inner.destroy(heap, block);
    });
    fc.assert(holds, { seed: 1, numRuns: 200 });
  });
});
