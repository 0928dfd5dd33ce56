import { Worker } from "node:worker_threads";
import { expect } from "chai";
import * as Comlink from "comlink";
import nodeEndpoint from "comlink/dist/esm/node-adapter.mjs";
import { Channel, registerWithComlink, runtimeStats, Scheduler, share, tasks, unshare } from "millrace";
import { failureOf } from "../../support/expect.js";

describe("a value with handles, under Comlink", () => {
  const channel = new Channel();
  let worker;
  let remote;
  let token;
  before(() => {
    registerWithComlink(Comlink);
    token = share(channel);
    const workerData = { role: "comlink", token };
    worker = new Worker(new URL("../../fixtures/external-worker.js", import.meta.url), { workerData });
    remote = Comlink.wrap(nodeEndpoint(worker));
  });
  after(() => unshare(token) && worker.terminate());

  it("has its buffers and ports moved, in both directions", async () => {
    const { buffer } = new Uint8Array([1, 2]);
    const { port1: port, port2 } = new MessageChannel();
    const got = await remote.moveBack(Comlink.transfer({ channel, buffer, port }, [buffer, port]));
    expect([buffer.byteLength, got.buffer.byteLength, got.channel === channel]).to.deep.equal([0, 2, true]);
    port2.postMessage("through");
    expect(await new Promise((resolve) => got.port.once("message", resolve))).to.equal("through");
    port2.close();
  });

  it("has the rest shared or cloned, keeps its shape, and is left as it was", async () => {
    const shared = new Int32Array(new SharedArrayBuffer(4));
    const error = Object.assign(new RangeError("text"), { channel });
    const value = { shared, blob: new Blob(["text"]), map: new Map([[channel, new Set([channel])]]), error, empty: {} };
    value.self = value;
    const got = await remote.echo(value);
    got.shared[0] = 5;
    expect([shared[0], await got.blob.text(), got.self === got, got.empty]).to.deep.equal([5, "text", true, {}]);
    for (const { map, error } of [got, value]) {
      expect([map.get(channel).has(channel), error.channel === channel]).to.deep.equal([true, true]);
    }
  });

  it("may be a scheduler or a task", async () => {
    const scheduler = new Scheduler({ workers: 1 });
    const task = tasks("node:path").basename;
    expect((await remote.echo({ scheduler, blob: new Blob([]) })).scheduler).to.be.instanceOf(Scheduler);
    expect(await remote.echo(task)).to.be.instanceOf(task.constructor);
  });

  it("moves nothing, and pins nothing, if postMessage refuses it", async () => {
    const buffer = new ArrayBuffer(1);
    const before = runtimeStats().heapBytesUsed;
    const calls = Array.from({ length: 500 }, () =>
      failureOf(() => remote.echo(Comlink.transfer({ channel, buffer, method() {} }, [buffer]))),
    );
    expect(runtimeStats().heapBytesUsed - before).to.be.below(16 * 1024);
    expect([(await Promise.all(calls))[0].name, buffer.byteLength]).to.deep.equal(["DataCloneError", 1]);
  });
});
