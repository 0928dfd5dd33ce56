import { expect } from "chai";
import { Channel, DataCloneError, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, failureOf, range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";
import { useThreads } from "../../support/matrix.js";

describe("a channel's error", () => {
  const threads = useThreads(3);

  it("is that of the one call that won, and every thread sees the same end", async () => {
    const rounds = range(300).map((round) => ({ channel: new Channel(round % 2), barrier: new WaitGroup(3) }));
    const race = (rounds, thread) =>
      rounds.map(({ channel, barrier }) => {
        barrier.done();
        barrier.waitSync();
        const won = thread === 0 ? channel.close() : channel.fail({ thread });
        try {
          return { won, end: channel.receiveOrNullSync() ?? 0 };
        } catch (error) {
          return { won, end: error.thread };
        }
      });
    const parts = await Promise.all(range(3).map((thread) => threads.spawn(race, rounds, thread)));
    for (const round of rounds.keys()) {
      const winner = parts.findIndex((part) => part[round].won);
      const expected = range(3).map((thread) => ({ won: thread === winner, end: winner }));
      expect(parts.map((part) => part[round])).to.deep.equal(expected);
    }
  });

  it("is the reason why it cannot be copied, if it cannot", async () => {
    const throwing = (thrown) => ({
      get field() {
        throw thrown;
      },
    });
    for (const thrown of [() => {}, Symbol(), { nested() {} }, throwing(Symbol())]) {
      const channel = new Channel();
      expect(channel.fail(thrown)).to.equal(true);
      await fails(channel.receiveOrNull(), DataCloneError);
    }
  });

  it("loses to a close that one of its own getters makes", async () => {
    const channel = new Channel();
    const error = {
      get closes() {
        return channel.close();
      },
    };
    expect([channel.fail(error), await channel.receiveOrNull()]).to.deep.equal([false, null]);
  });

  it("comes after a value that was put back, even in a rendezvous", async () => {
    const channel = new Channel();
    const reader = channel.readable().getReader();
    reader.read();
    await new Promise((resolve) => setImmediate(resolve));
    channel.trySend("early");
    channel.fail(0.1);
    await reader.cancel();
    expect([await channel.receive(), await failureOf(channel.receive())]).to.deep.equal(["early", 0.1]);
  });

  it("may use the heap's reserve, and is a LimitError once even that is full", async () => {
    const main = async () => {
      configure({ maxHeapBytes: 2 ** 20 });
      const [large, hoard] = [new Channel(), new Channel(Number.POSITIVE_INFINITY)];
      const channels = [large, ...Array.from({ length: 500 }, (_, index) => new Channel(index % 2))];
      try {
        for (;;) hoard.trySend("x".repeat(900));
      } catch {
        // The heap has no more room for values.
      }
      const won = channels.every((channel) => channel.fail("x".repeat(channel === large ? 2 ** 21 : 900)));
      const ends = await Promise.all(channels.map((one) => one.receiveOrNull().catch((error) => error.name ?? "kept")));
      return [won, ends[0], ends[1], ends.at(-1), [...new Set(ends)]];
    };
    expect(await resultOf(main)).to.deep.equal([true, "LimitError", "kept", "LimitError", ["LimitError", "kept"]]);
  });

  it("is freed with the channel, and so are the handles in it", async () => {
    const main = async () => {
      const use = async (count) => {
        for (let index = 0; index < count; index++) {
          const [channel, inner] = [new Channel(index % 2), new Channel(1)];
          inner.trySend("x".repeat(1000));
          channel.fail(Object.assign(new Error("x".repeat(1000)), { inner }));
          channel.fail("y".repeat(1000));
          await Promise.allSettled([channel.receive(), channel.send("z".repeat(1000))]);
        }
      };
      await use(2000);
      const deadline = performance.now() + 10_000;
      while (runtimeStats().heapBytesUsed > 32_768 && performance.now() < deadline) await sleep(5).then(globalThis.gc);
      return runtimeStats().heapBytesUsed;
    };
    expect(await resultOf(main, { flags: ["--expose-gc"] })).to.be.at.most(32_768);
  });
});

describe("a thread that dies in fail()", () => {
  const HEAP_BYTES = 2 ** 20;
  let inner;
  let root;
  before(async () => {
    inner = await importInternals();
    inner.configure({ maxHeapBytes: HEAP_BYTES });
    root = inner.currentRuntime().heap;
  });

  /** Returns the runtime of a further thread in the heap, which is really this one. */
  function joinAsThread() {
    return inner.joinHeap(root.buffer, inner.claimSlot(root, inner.Role.EXTERNAL), inner.Role.EXTERNAL, (runtime) => {
      const client = new inner.ExternalClient(runtime);
      return { liveness: inner.externalLiveness(runtime), workSource: client, supervisor: client };
    });
  }

  /** Runs `action`, and calls `atStep` around each of its journalled writes and commits, and each atomic store. */
  function stepThrough(heap, action, atStep) {
    const { store } = Atomics;
    const watch = (original) =>
      function (...args) {
        if (this !== heap && args[0] !== heap.words) return original.apply(this, args);
        atStep();
        const result = original.apply(this, args);
        atStep();
        return result;
      };
    Object.assign(heap, { write: watch(heap.write), commit: watch(heap.commit) });
    Atomics.store = watch(store);
    try {
      action();
    } finally {
      Atomics.store = store;
    }
  }

  function errorsIn(heap) {
    let count = 0;
    const { START } = inner.Arena;
    for (let block = START; block < START + HEAP_BYTES / 4; block += Math.abs(heap.sizeOf(block))) {
      if (heap.sizeOf(block) > 0 && heap.kindOf(block) === inner.Kind.URGENT_MESSAGE) count++;
    }
    return count;
  }

  for (const capacity of [0, 2]) {
    it(`leaves a channel of capacity ${capacity} open or failed, takes back nothing, and leaks nothing`, () => {
      const channel = new inner.Channel(capacity);
      const { address } = channel;
      const wait = new inner.ReceiveCall(channel, inner.OR_NULL);
      wait.promise({ ref: false }).catch(() => {});
      const { waiter } = wait;
      const { heap: victim, handles } = joinAsThread();
      const own = handles.handleAt(address);
      const copy = new inner.Heap(new SharedArrayBuffer(root.buffer.byteLength), root.thread, inner.KINDS);
      const context = inner.dataOnly(copy);
      const before = errorsIn(root);
      const seen = new Set();
      const check = (survivorCloses) => {
        copy.words.set(root.words);
        copy.firstLocalMail = 0;
        inner.reap(copy, victim.thread, { death: new Error("dead") });
        const failed = inner.isClosed(root, address);
        expect([inner.isClosed(copy, address), inner.isFailed(copy, address)]).to.deep.equal([failed, failed]);
        expect(inner.outcomeOf(copy, waiter)).to.equal(failed ? inner.Outcome.CLOSED : inner.Outcome.WAITING);
        seen.add(failed ? "failed" : errorsIn(copy) > before ? "open, with an error left" : "open");
        if (survivorCloses) expect(inner.closeChannel(copy, address)).to.equal(!failed);
        else {
          inner.storeError(context, copy.scratchCell, "survivor's");
          expect(inner.failChannel(copy, address, copy.scratchCell)).to.equal(!failed);
          inner.discard(copy, copy.scratchCell);
        }
        const end = inner.isFailed(copy, address) ? inner.peek(context, inner.errorCellOf(copy, address)) : "clean";
        expect(end).to.equal(failed ? "victim's" : survivorCloses ? "clean" : "survivor's");
        inner.emptyChannel(copy, address);
        expect(errorsIn(copy)).to.equal(before);
      };
      stepThrough(
        victim,
        () => own.fail("victim's"),
        () => [false, true].forEach(check),
      );
      expect([...seen]).to.deep.equal(["open", "open, with an error left", "failed"]);
      channel.runtime.delivery.deliverMail();
    });
  }
});
