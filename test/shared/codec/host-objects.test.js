import { expect } from "chai";
import * as millrace from "millrace";
import { Channel, DataCloneError, Scheduler } from "millrace";
import { checkDisguises, checkHostObjects } from "../../fixtures/value-checks.js";
import { fails } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("the host's own objects", () => {
  const threads = useThreads(1);

  it("are arguments and results, keep their identity, and are refused by a channel with the fix", async () => {
    expect(await checkHostObjects(millrace, threads.context)).to.deep.equal([]);
  });

  it("share a WebAssembly memory, and travel as an error's cause", async () => {
    const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
    const error = new Error("text", { cause: new Blob(["cause"]) });
    const fill = (memory, error) => new Uint8Array(memory.buffer).fill(7) && error.cause.text();
    expect([await threads.spawn(fill, memory, error), new Uint8Array(memory.buffer)[9]]).to.deep.equal(["cause", 7]);
  });

  it("are arguments of a scheduler's task", async () => {
    const [scheduler, texts] = [new Scheduler({ workers: 1 }), new Channel(1)];
    await scheduler.schedule(async (_, blob, texts) => texts.send(await blob.text()), new Blob(["text"]), texts);
    expect(await texts.receive({ timeout: 20_000 })).to.equal("text");
    await scheduler.close();
  });

  it("that postMessage refuses are named by their path, with nothing moved", async () => {
    const moved = new ArrayBuffer(1);
    const { port1 } = new MessageChannel();
    for (const [part, message] of [
      [new WebAssembly.Memory({ initial: 1 }), /^arguments\[2\]\.part is a WebAssembly\.Memory/],
      [port1, /^arguments\[2\]\.part is a MessagePort.* transfer/],
      [await import("node:path"), /^arguments\[2\]\.part is a Module/],
      [threads.spawn(() => {}), /^arguments\[2\]\.part is a Fiber/],
    ]) {
      const call = () => threads.spawn({ transfer: [moved] }, () => {}, moved, new Blob([]), { part });
      await fails(call, DataCloneError, message);
    }
    expect(moved.byteLength).to.equal(1);
  });
});

describe("an object that is not what it seems", () => {
  it("arrives as structuredClone gives it, or is refused as by that", () => {
    expect(checkDisguises(millrace)).to.deep.equal([]);
  });

  it("may hold a handle, and has its getters read once", () => {
    const channel = new Channel(1);
    let reads = 0;
    const impostor = Object.create(
      { [Symbol.toStringTag]: "Promise" },
      { channel: { enumerable: true, get: () => ++reads && channel } },
    );
    channel.sendSync([impostor, Object.setPrototypeOf(new Set([channel]), null)]);
    const [object, set] = channel.receiveSync();
    expect([object.channel === channel, set.has(channel), reads]).to.deep.equal([true, true, 1]);
  });
});
