import { expect } from "chai";
import { resultOf } from "../support/child.js";

const GC = { flags: ["--expose-gc"] };

describe("memory", () => {
  it("holds 100,000 live fibers and 100,000 live channels in under 512 MiB", async () => {
    const main = async () => {
      const started = new WaitGroup(100_000);
      const channels = Array.from({ length: 100_000 }, () => new Channel(1));
      const context = new Parallel("many", 2);
      const fibers = channels.map((channel) =>
        context.spawn((channel, started) => started.done() ?? channel.receive(), channel, started),
      );
      await started.wait();
      const live = runtimeStats().fibers;
      for (const channel of channels) channel.trySend(1);
      const sum = (await Promise.all(fibers)).reduce((a, b) => a + b);
      return [live, sum, process.resourceUsage().maxRSS / 1024];
    };
    const [live, sum, peakMiB] = await resultOf(main);
    expect([live, sum]).to.deep.equal([100_000, 100_000]);
    expect(peakMiB).to.be.below(512);
  });

  for (const kind of ["Blob", "SharedArrayBuffer"]) {
    it(`gets back a helper's ${kind} of 32 MiB each time that killAfter ends the job that spawned it`, async () => {
      const main = async (kind) => {
        const [jobs, helpers] = [new Parallel("jobs", { max: 1, killAfter: 0 }), new Concurrent("helpers")];
        const job = (helpers, made, kind) => {
          const make = (kind) => {
            if (kind === "Blob") return new Blob([new Uint8Array(2 ** 25).fill(1)]);
            return new Uint8Array(new SharedArrayBuffer(2 ** 25)).fill(1);
          };
          helpers.spawn(make, kind);
          // The helpers' thread takes fibers in order, and forgets the first one's item here.
          helpers.spawn((made) => gc() ?? made.done(), made);
          for (;;);
        };
        const sizes = [];
        for (let round = 0; round < 30; round++) {
          const [made, stop] = [new WaitGroup(1), new AbortController()];
          const fiber = jobs.spawn({ signal: stop.signal }, job, helpers, made, kind);
          await made.wait();
          stop.abort();
          await fiber.catch((error) => error.name === "CanceledError" || Promise.reject(error));
          sizes.push(process.memoryUsage.rss() / 2 ** 20);
        }
        return Math.min(...sizes.slice(-10)) - sizes[0];
      };
      // Items that were kept would come to more than 600 MiB by then.
      expect(await resultOf(main, { ...GC, args: [kind], deadline: 60_000 })).to.be.below(200);
    });
  }

  it("gets back the loans of 32,000 shared buffers, each given to two queued fibers", async () => {
    const main = async () => {
      const [context, gate] = [new Concurrent("one"), new Channel(1)];
      const blocked = context.spawn((gate) => gate.receiveSync(), gate);
      const empty = runtimeStats().heapBytesUsed;
      const read = (view) => view[0];
      const fibers = Array.from({ length: 32_000 }, (_, id) =>
        new Int32Array(new SharedArrayBuffer(4)).fill(id),
      ).flatMap((view) => [context.spawn(read, view), context.spawn(read, view)]);
      gate.trySend(1);
      await blocked;
      const values = await Promise.all(fibers);
      while (runtimeStats().heapBytesUsed > empty + 4096) await sleep(10);
      return values.every((value, index) => value === index >> 1);
    };
    expect(await resultOf(main, { deadline: 60_000 })).to.equal(true);
  });

  it("stays level over a million channels that are made, used and dropped, with no help from gc()", async () => {
    const main = async () => {
      // A million of them would take 384 MB.
      configure({ maxHeapBytes: 288 * 2 ** 20 });
      const carrier = new Channel(1);
      for (let i = 0; i < 1_000_000; i++) {
        const channel = new Channel(1);
        await channel.send(i % 2 ? { left: "behind" } : i);
        if (i % 10 === 0) await carrier.send(channel).then(() => carrier.receive());
      }
      for (let i = 0; i < 6; i++) await sleep(10).then(() => gc());
      return runtimeStats().heapBytesUsed;
    };
    expect(await resultOf(main, GC)).to.be.below(10_000);
  });

  it("collects channels that are dropped with large values in them, before the heap is full", async () => {
    const main = async () => {
      configure({ maxHeapBytes: 512 * 2 ** 20 });
      const value = new Uint8Array(2 ** 19);
      let sent = 0;
      for (; sent < 2000; sent++) await new Channel(1).send(value).then(() => new Promise(setImmediate));
      return sent;
    };
    expect(await resultOf(main)).to.equal(2000);
  });

  it("gets back reply channels that have crossed threads, and long chains of channels", async () => {
    const main = async () => {
      const context = new Concurrent("server");
      const requests = new Channel(64);
      const serve = async (requests) => {
        for await (const reply of requests) reply.trySend("answer");
      };
      context.spawn(serve, requests);
      let chain = new Channel(1);
      for (let i = 0; i < 100_000; i++) {
        const reply = new Channel(1);
        await requests.send(reply);
        if (i % 100 === 0) await reply.receive();
        const link = new Channel(1);
        link.trySend(chain);
        chain = link;
      }
      chain = requests.close();
      await context.close();
      for (let i = 0; i < 6; i++) await sleep(10).then(() => gc());
      return runtimeStats().heapBytesUsed;
    };
    expect(await resultOf(main, GC)).to.be.below(20_000);
  });

  it("stays level over a million selects that a quiet channel and a long time-out lose, and ends at once", async () => {
    const main = async () => {
      const [busy, quiet] = [new Channel(), new Channel()];
      const levels = [];
      for (let i = 0; i <= 1_000_000; i++) {
        // Parked first, so that each loser is really queued and each timer really set.
        const selecting = select({ busy, quiet, late: after(300_000) });
        busy.trySend(i);
        if ((await selecting).value !== i) return "wrong";
        if (i % 500_000 === 0) levels.push(gc() ?? [runtimeStats().heapBytesUsed, process.memoryUsage().heapUsed]);
      }
      return [levels[2][0] - levels[0][0], levels[2][1] - levels[1][1]];
    };
    const [shared, own] = await resultOf(main, GC);
    expect(shared).to.equal(0);
    expect(own).to.be.below(1_000_000);
  });
});

describe("a heap of 4 MiB", () => {
  /** Each makes one call for each number, 50 at a time, and gives back that number. */
  const loads = {
    "a million nurseries": [1_000_000, (n) => nursery((scope) => scope.spawn((n) => n, n))],
    "a million spawns with a signal": [1_000_000, (n) => spawn({ signal: new AbortController().signal }, (n) => n, n)],
    "100,000 spawns with a signal of their own among the arguments": [
      100_000,
      (n) => spawn((n) => n, n, new AbortController().signal),
    ],
  };
  for (const [name, [count, call]] of Object.entries(loads)) {
    it(`lasts for ${name}`, async () => {
      const main = async (count, text) => {
        configure({ maxHeapBytes: 4 * 2 ** 20 });
        const call = new Function(`return ${text}`)();
        let sum = 0;
        for (let first = 0; first < count; first += 50) {
          for (const n of await Promise.all(Array.from({ length: 50 }, (_, index) => call(first + index)))) sum += n;
        }
        return sum;
      };
      expect(await resultOf(main, { args: [count, String(call)], deadline: 170_000 })).to.equal(
        (count * (count - 1)) / 2,
      );
    });
  }
});
