import { expect } from "chai";
import { resultOf, run } from "../../support/child.js";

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

  it("makes do with a smaller heap where the system refuses the default, and names maxHeapBytes if that was set", async () => {
    const main = async (maxHeapBytes) => {
      const { Channel, configure } = await import("millrace");
      configure({ maxHeapBytes });
      try {
        console.log(new Channel(1).trySend("fits"));
      } catch (error) {
        configure({ maxHeapBytes: 2 ** 20 });
        console.log(error.name, /maxHeapBytes/.test(error.message), new Channel(1).trySend("fits"));
      }
    };
    const limited = (size) =>
      run("sh", ["-c", 'ulimit -d 900000; exec "$0" -e "$1"', process.execPath, `(${main})(${size})`]);
    const printed = (await Promise.all([limited(undefined), limited(2 ** 30)])).map(
      ({ stdout, stderr }) => stdout + stderr,
    );
    expect(printed).to.deep.equal(["true\n", "LimitError true true\n"]);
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

  it("says that a view carries its whole buffer, where that is why a value passes a limit", async () => {
    const main = async (settings) => {
      configure(settings);
      const large = new Float64Array(2 ** 20);
      const refusal = async (value) => new Channel(1).send(value).catch((error) => `${error.name}: ${error.message}`);
      return Promise.all([{ few: large.subarray(0, 10) }, [large, new Int8Array(4096).subarray(1, 2)]].map(refusal));
    };
    for (const limit of ["maxMessageBytes", "maxHeapBytes"]) {
      const [view, whole] = await resultOf(main, { args: [{ [limit]: 2 ** 22 }] });
      expect(view).to.match(/^LimitError.*A view carries its whole buffer.* of 80 bytes.*slice.*SharedArrayBuffer/);
      expect([view, whole].map((message) => message.includes(limit))).to.deep.equal([true, true]);
      expect(whole).not.to.include("A view");
    }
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
