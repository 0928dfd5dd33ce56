// Many fibers end at once here. What that costs is counted in calls and bytes, and scripts/ has the timing.

import { expect } from "chai";
import { resultOf } from "../support/child.js";

describe("very many fibers", () => {
  it("fail together in a number of function calls that is in proportion to their number", async () => {
    const main = async (count) => {
      const [context, gate, parked] = [new Concurrent("failing"), new Channel(), new WaitGroup(count)];
      await context.spawn(() => {
        globalThis.session = new (process.getBuiltinModule("node:inspector/promises").Session)();
        session.connect();
        session.post("Profiler.enable");
        return session.post("Profiler.startPreciseCoverage", { callCount: true });
      });
      const countCalls = async () => {
        const { result } = await session.post("Profiler.takePreciseCoverage");
        return result.flatMap(({ functions }) => functions).reduce((sum, { ranges }) => sum + ranges[0].count, 0);
      };
      const error = await nursery({ context }, async (n) => {
        for (let i = 0; i < count; i++) n.spawn((gate, parked) => parked.done() ?? gate.receive(), gate, parked);
        await parked.wait();
        gate.close();
      }).catch((error) => error);
      return [1 + error.suppressed.length, await context.spawn(countCalls)];
    };
    const [few, many] = [await resultOf(main, { args: [500] }), await resultOf(main, { args: [5000] })];
    expect([few[0], many[0]]).to.deep.equal([500, 5000]);
    expect(many[1] / few[1]).to.be.within(5, 15);
  });

  it("time out without the text of a stack trace being made, until one is read", async () => {
    const main = async () => {
      const context = new Concurrent("late");
      let traces = 0;
      const late = () => context.spawn({ timeout: 500 }, () => new Channel().receive());
      const awaiter = async () => await late();
      const outcomes = Promise.allSettled(Array.from({ length: 1000 }, awaiter));
      const prepare = Error.prepareStackTrace;
      Error.prepareStackTrace = (error, frames) => ++traces && prepare(error, frames);
      const errors = (await outcomes).map(({ reason }) => reason);
      await context.close();
      return [errors.filter(({ name }) => name === "TimeoutError").length, traces, errors[0].stack];
    };
    const [timedOut, traces, stack] = await resultOf(main);
    expect([timedOut, traces]).to.deep.equal([1000, 0]);
    expect(stack).to.match(
      /^TimeoutError: The fiber #\d+ timed out after 500 ms\n(.*node:internal.*\n)* +at async awaiter/,
    );
  });

  for (const how of ["an option", "an argument"]) {
    it(`take under 3 KiB each while they are parked, with one signal as ${how}`, async () => {
      const main = async (how, count) => {
        const [context, gate, parked] = [new Concurrent("parked"), new Channel(), new WaitGroup(count)];
        const ownHeap = () => gc() ?? process.getBuiltinModule("node:v8").getHeapStatistics().used_heap_size;
        const used = async () => (await context.spawn(ownHeap)) + ownHeap() + runtimeStats().heapBytesUsed;
        const park = (gate, parked, signal) => parked.done() ?? gate.receive({ signal });
        const { signal } = new AbortController();
        const call = how === "an option" ? [{ signal }, park, gate, parked] : [park, gate, parked, signal];
        const before = await used();
        const fibers = Array.from({ length: count }, () => context.spawn(...call));
        await parked.wait();
        const bytes = ((await used()) - before) / count;
        await Promise.all([gate.sendMany(Array(count).fill(0)), Promise.all(fibers)]);
        return bytes;
      };
      expect(await resultOf(main, { args: [how, 100_000], flags: ["--expose-gc"], deadline: 90_000 })).to.be.below(
        3072,
      );
    });
  }

  it("are all dumped as waiting, with what they wait for", async () => {
    const main = async (count) => {
      const [context, gate, parked] = [new Concurrent("dumped"), new Channel(), new WaitGroup(count)];
      const park = async (gate, parked) => parked.done() ?? (await gate.receive());
      for (let i = 0; i < count; i++) context.spawn(park, gate, parked).catch(() => {});
      await parked.wait();
      const fibers = await dumpFibers();
      await context.close({ timeout: 0 });
      return fibers.filter(({ state, waitsFor }) => state === "waiting" && /^receive on Channel/.test(waitsFor)).length;
    };
    expect(await resultOf(main, { args: [50_000], deadline: 90_000 })).to.equal(50_000);
  });
});
