import { expect } from "chai";
import { Channel, DataCloneError } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, failureOf, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("a shared buffer that is sent again and again", () => {
  const threads = useThreads(2);
  const bump = (views) => views.map((view) => Atomics.add(view, 0, 1)).length;

  it("is the same memory each time, among few buffers or many", async () => {
    for (const count of [1, 20, 100]) {
      const views = range(count).map(() => new Int32Array(new SharedArrayBuffer(4)));
      for (const _ of range(3)) {
        await Promise.all([...views.map((view) => threads.spawn(bump, [view])), threads.spawn(bump, views)]);
      }
      expect(views.map((view) => view[0])).to.deep.equal(views.map(() => 6));
    }
  });

  it("may be a result, and keeps its identity within a value", async () => {
    const kept = () => {
      globalThis.kept ??= new SharedArrayBuffer(8);
      return [globalThis.kept, new Int32Array(globalThis.kept, 4), Atomics.add(new Int32Array(globalThis.kept), 1, 1)];
    };
    for (const _ of range(6)) {
      const [buffer, view, before] = await threads.spawn(kept);
      expect([view.buffer === buffer, view[0]]).to.deep.equal([true, before + 1]);
    }
  });

  it("is still refused by a channel", async () => {
    const buffer = new SharedArrayBuffer(4);
    for (const _ of range(3)) await threads.spawn(bump, [new Int32Array(buffer)]);
    await fails(() => new Channel(1).trySend(buffer), DataCloneError, /SharedArrayBuffer/);
  });

  it("reaches a queued fiber after its sender has let go of it, and then leaves the heap", async () => {
    const result = await resultOf(async () => {
      const context = new Concurrent("one");
      const gate = new Channel(1);
      const blocked = context.spawn((gate) => gate.receiveSync(), gate);
      const read = (view) => view[0];
      // A thread keeps fewer loans than this, so the early ones live on only in their fibers.
      const round = () =>
        Array.from({ length: 150 }, (_, id) => new Int32Array(new SharedArrayBuffer(4)).fill(id)).flatMap((view) => [
          context.spawn(read, view),
          context.spawn(read, view),
        ]);
      const fibers = round();
      gate.sendSync(1);
      await blocked;
      const values = await Promise.all(fibers);
      const held = runtimeStats().heapBytesUsed;
      while (runtimeStats().heapBytesUsed >= held) await new Promise((resolve) => setTimeout(resolve, 10));
      return values;
    });
    expect(result).to.deep.equal(range(300).map((index) => index >> 1));
  });
});

describe("a transferred buffer", () => {
  const threads = useThreads(1);

  it("arrives whole and leaves nothing behind, whether it is small or large", async () => {
    for (const size of [16, 2 ** 16, 2 ** 21]) {
      for (const beside of [undefined, new SharedArrayBuffer(1)]) {
        const buffer = new Uint8Array(size).fill(7).buffer;
        const look = (whole, part) => [whole.byteLength, part.buffer === whole, part.byteOffset, part[0]];
        const fiber = threads.spawn({ transfer: [buffer] }, look, buffer, Buffer.from(buffer, 4, 8), beside);
        expect([buffer.byteLength, ...(await fiber)]).to.deep.equal([0, size, true, 4, 7]);
      }
    }
  });

  it("stays where it is if the spawn fails", async () => {
    const buffer = new ArrayBuffer(8);
    await fails(() => threads.spawn({ transfer: [buffer] }, () => {}, buffer, Symbol("s")), DataCloneError);
    const twice = await failureOf(() => threads.spawn({ transfer: [buffer, buffer] }, () => {}, buffer));
    expect([twice.name, buffer.byteLength]).to.deep.equal(["DataCloneError", 8]);
  });

  it("is named, with the fix, if it is one that cannot be moved", async () => {
    const buffer = new ArrayBuffer(8);
    for (const [item, message] of [
      [Buffer.alloc(8), /^transfer\[1\] is a Buffer, and only the ArrayBuffer under it can be moved\. List its buffer/],
      [new Float32Array(2 ** 20), /^transfer\[1\] is a Float32Array/],
      [buffer, /^transfer\[1\] is in the list twice/],
      [{}, /^transfer\[1\] is .* which cannot be moved/],
    ]) {
      await fails(() => threads.spawn({ transfer: [buffer, item] }, () => {}, buffer, item), DataCloneError, message);
    }
    expect(buffer.byteLength).to.equal(8);
  });

  it("counts towards no limit on messages", async () => {
    const result = await resultOf(async () => {
      configure({ maxMessageBytes: 4096 });
      const buffer = new ArrayBuffer(2 ** 16);
      return await spawn({ transfer: [buffer] }, (moved) => moved.byteLength, buffer);
    });
    expect(result).to.equal(2 ** 16);
  });
});
