import { AsyncLocalStorage } from "node:async_hooks";
import { expect } from "chai";
import { Channel, Concurrent, DataCloneError, Isolated, propagate, Scheduler } from "millrace";
import { jobs, logger, request } from "../../fixtures/service.js";
import { drain, fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("a propagated store", () => {
  const threads = useThreads(2);

  it("is each spawn's own, in that fiber and in those that it spawns", async () => {
    const stores = range(50).map((id) => (id % 5 === 0 ? undefined : { id }));
    const seen = stores.map((store) => request.run(store, () => threads.spawn(jobs.storeOfChild)));
    expect(await Promise.all(seen)).to.deep.equal(stores);
  });

  it("that a getter in a result enters does not reach later fibers", async () => {
    const context = new Concurrent("getters");
    const enter = async (url) => {
      globalThis.storage = (await import(url)).request;
    };
    await context.spawn(enter, new URL("../../fixtures/service.js", import.meta.url).href);
    const leaky = () => ({
      get field() {
        return globalThis.storage.enterWith("leaked");
      },
    });
    const [, ...later] = await Promise.all([leaky, () => globalThis.storage.getStore()].map((fn) => context.spawn(fn)));
    expect([...later, await context.spawn(jobs.requestStore)]).to.deep.equal([undefined, undefined]);
    await context.close();
  });

  it("is copied at the spawn, like an argument", async () => {
    const store = { id: 1, reply: new Channel() };
    const fiber = request.run(store, () => threads.spawn(jobs.requestStore));
    store.id = 2;
    expect(await fiber).to.deep.include({ id: 1, reply: store.reply });
  });

  it("reaches every kind of call", async () => {
    const { context } = threads;
    const log = await request.run("maker", () => context.actor(jobs.Log));
    const calls = request.run(7, () => [
      context.map([0], jobs.requestStore),
      context.stream(jobs.yieldStore),
      context.mapStream([0], jobs.requestStore),
      log.store(),
      new Isolated("alone", jobs.requestStore).wait(),
    ]);
    const seen = [
      await calls[0],
      (await drain(calls[1])).values,
      (await drain(calls[2])).values,
      await calls[3],
      await calls[4],
    ];
    expect(seen).to.deep.equal([[7], [7], [7], 7, 7]);
    expect(await log.store()).to.equal(undefined);
  });

  it("goes with each scheduled task, and with no other", async () => {
    const [scheduler, seen] = [new Scheduler({ workers: 1 }), new Channel(3)];
    for (const store of ["a", undefined, "b"]) request.run(store, () => scheduler.schedule(jobs.sendStore, seen));
    await scheduler.close();
    expect(await seen.receiveMany(3)).to.deep.equal(["a", undefined, "b"]);
  });

  it("passes through a thread that does not know it", async () => {
    const ignorant = new Concurrent("ignorant");
    const relay = (context, task) => sleep(1).then(() => context.spawn(task));
    expect(await request.run(7, () => ignorant.spawn(relay, threads.context, jobs.requestStore))).to.equal(7);
    expect(await ignorant.spawn(relay, threads.context, jobs.requestStore)).to.equal(undefined);
    await ignorant.close();
  });

  it("is packed and unpacked if it cannot be copied, and is named if it is not", async () => {
    expect(await logger.run({ prefix: () => "main" }, () => threads.spawn(jobs.prefix))).to.equal("main>");
    await fails(
      () => request.run({ log() {} }, () => threads.spawn(jobs.prefix, 1)),
      DataCloneError,
      /^The propagated store request\.log is a function.*pack/,
    );
  });

  it("is refused if its arguments are wrong", async () => {
    const storage = new AsyncLocalStorage();
    propagate("request", request);
    await fails(() => propagate("request", storage), TypeError, /already propagated as "request"/);
    await fails(() => propagate(storage), TypeError, /^name must be/);
    await fails(() => propagate("other", {}), TypeError, /^storage must be/);
    await fails(() => propagate("other", storage, { pack() {} }), TypeError, /^unpack must be/);
  });
});
