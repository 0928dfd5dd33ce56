import { expect } from "chai";
import { resultOf } from "../../support/child.js";

const GC = { flags: ["--expose-gc"] };

describe("limits", () => {
  it("refuses bad or late settings", async () => {
    const main = () => {
      const messageOf = (settings) => {
        try {
          configure(settings);
        } catch (error) {
          return `${error.name}: ${error.message}`;
        }
      };
      const early = [{ maxHeapBytes: 5 }, { maxHeap: 1 }, { workerUrl: 5 }].map(messageOf);
      return [...early, String(new Channel()), messageOf({})];
    };
    expect((await resultOf(main)).join("\n")).to.match(
      /^RangeError: maxHeapBytes must.*\nTypeError: .*no setting "maxHeap".*\nTypeError: workerUrl.*\n.*\nError: .*too late/,
    );
  });

  it("refuses a value past maxMessageBytes or maxDepth by name, on every thread, and keeps the channel", async () => {
    const main = async () => {
      configure({ maxMessageBytes: 65_536, maxDepth: 50 });
      const attempt = () => {
        const channel = new Channel(1);
        const deep = Array.from({ length: 51 }).reduce((inner) => [inner], 0);
        const values = [
          new Uint8Array(70_000),
          "x".repeat(70_000),
          Array(70_000).fill(1),
          deep,
          new ArrayBuffer(65_536),
        ];
        return values.map((value) => {
          try {
            return channel.trySend(value);
          } catch (error) {
            return error instanceof LimitError && /max\w+/.exec(error.message)[0];
          }
        });
      };
      return [attempt(), await spawn(attempt)];
    };
    const expected = ["maxMessageBytes", "maxMessageBytes", "maxMessageBytes", "maxDepth", true];
    expect(await resultOf(main)).to.deep.equal([expected, expected]);
  });

  it("still delivers a handle when objects have filled the heap, and a key that a frozen prototype has", async () => {
    const main = () => {
      configure({ maxHeapBytes: 2 ** 21 });
      const [channel, kept] = [new Channel(1), []];
      channel.sendSync({ constructor: new Atomic(7) });
      Object.freeze(Object.prototype);
      try {
        for (;;) kept.push(new Atomic());
      } catch (error) {
        return [error.name, channel.receiveSync().constructor.get()];
      }
    };
    expect(await resultOf(main)).to.deep.equal(["LimitError", 7]);
  });

  it("uses the crumbs between long-lived objects again", async () => {
    const main = () => {
      configure({ maxHeapBytes: 2 ** 23 });
      const [channel, kept] = [new Channel(4000), []];
      for (let burst = 0; burst < 100; burst++) {
        for (let i = 0; i < 4000; i++) if (channel.trySend("text") && i % 60 === 0) kept.push(new Atomic());
        channel.receiveManySync(4000);
      }
      return channel.trySend("x".repeat(200));
    };
    expect(await resultOf(main)).to.equal(true);
  });

  it("names maxHeapBytes when the heap is full, loses nothing, and works again for any size once drained", async () => {
    const main = async () => {
      configure({ maxHeapBytes: 8 * 2 ** 20 });
      const channel = new Channel(Number.POSITIVE_INFINITY);
      const makers = [
        (n) => ({ n }),
        (n) => [n, "x".repeat(1_500_000)],
        (n) => n,
        (n) => [n, "x".repeat(3000)],
        (n) => [n, "x".repeat(1_500_000)],
      ];
      const rounds = [];
      for (const make of makers) {
        let [sent, message] = [0, ""];
        try {
          for (;;) channel.sendSync(make(sent)) ?? sent++;
        } catch (error) {
          message = `${error.name} ${error.message}`;
        }
        const drain = async (channel, count) => {
          let inOrder = 0;
          while (inOrder < count) {
            for (const value of await channel.receiveMany(500))
              if ((value.n ?? value[0] ?? value) !== inOrder++) return -1;
          }
          return inOrder;
        };
        rounds.push(
          sent > 1 &&
            /^LimitError.*maxHeapBytes/.test(message) &&
            (await drain(channel, sent)) === sent &&
            channel.length === 0,
        );
      }
      return [rounds, runtimeStats().heapBytesUsed < 65_536];
    };
    expect(await resultOf(main)).to.deep.equal([Array(5).fill(true), true]);
  });
});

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
