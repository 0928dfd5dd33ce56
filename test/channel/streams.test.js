import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { expect } from "chai";
import { Channel, DataCloneError } from "millrace";
import { drain, fails, failureOf, range, until } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

describe("streams", () => {
  const threads = useThreads(1);

  it("pipes one channel into another, with back-pressure, and closes it at the end", async () => {
    const [source, sink] = [new Channel(100), new Channel(2)];
    await source.sendMany(range(100));
    source.close();
    const piping = source.readable().pipeTo(sink.writable());
    await until(() => sink.length === 2);
    await new Promise((resolve) => setImmediate(resolve));
    expect(source.length).to.be.at.least(96);
    const values = [];
    for await (const value of sink) values.push(value);
    await piping;
    expect(values).to.deep.equal(range(100));
  });

  it("works at both ends of Node's pipeline, across threads", async () => {
    const [input, output] = [new Channel(4), new Channel(4)];
    const doubling = threads.spawn(
      async (input, output) => {
        for await (const n of input) await output.send(n * 2);
        output.close();
      },
      input,
      output,
    );
    const values = [];
    const collector = new Writable({
      objectMode: true,
      write: (value, _encoding, done) => done(void values.push(value)),
    });
    await Promise.all([
      pipeline(Readable.from(range(500)), input.writable()),
      pipeline(output.readable(), collector),
      doubling,
    ]);
    expect(values).to.deep.equal(range(500).map((n) => n * 2));
  });

  it("takes no value for a read that is cancelled, and leaves the channel open", async () => {
    const channel = new Channel();
    const reader = channel.readable().getReader();
    const reading = reader.read();
    await new Promise((resolve) => setImmediate(resolve));
    await reader.cancel();
    expect([(await reading).done, channel.trySend(1), channel.closed]).to.deep.equal([true, false, false]);
  });

  const turn = () => new Promise((resolve) => setImmediate(resolve));
  /** Each starts a read, and gives the function that abandons it. */
  const departures = {
    releaseLock(stream) {
      const reader = stream.getReader();
      reader.read().catch(() => {});
      return () => reader.releaseLock();
    },
    cancel(stream) {
      const reader = stream.getReader();
      reader.read();
      return () => reader.cancel();
    },
  };
  for (const preventCancel of [false, true]) {
    for (const method of ["pipeTo", "pipeThrough"]) {
      departures[`an aborted ${method}${preventCancel ? " that does not cancel" : ""}`] = (stream) => {
        const controller = new AbortController();
        const writable = new WritableStream();
        const target = method === "pipeTo" ? writable : { writable, readable: new ReadableStream() };
        stream[method](target, { signal: controller.signal, preventCancel }).catch?.(() => {});
        return () => controller.abort();
      };
    }
  }
  for (const [name, start] of Object.entries(departures)) {
    it(`leaves a value in the channel that is sent after ${name}`, async () => {
      for (const capacity of [0, 1]) {
        const channel = new Channel(capacity);
        const leave = start(channel.readable());
        await turn();
        leave();
        expect(channel.trySend("late")).to.equal(capacity > 0);
        await turn();
        expect(channel.length).to.equal(capacity);
      }
    });

    it(`puts back a value that was on its way to the stream at ${name}`, async () => {
      const channel = new Channel(2);
      const leave = start(channel.readable());
      await turn();
      channel.trySend({ early: true });
      channel.trySend("next");
      leave();
      await turn();
      expect(await channel.receiveMany(3)).to.deep.equal([{ early: true }, "next"]);
    });
  }

  it("puts back a value that comes for a pipe whose destination has failed", async () => {
    const channel = new Channel(1);
    let sink;
    const writable = new WritableStream({
      start(controller) {
        sink = controller;
      },
    });
    const piping = channel.readable().pipeTo(writable, { preventCancel: true });
    await turn();
    sink.error(new Error("broken sink"));
    await fails(piping, Error, /broken sink/);
    channel.trySend("kept");
    await turn();
    expect(channel.tryReceive()).to.deep.equal({ value: "kept" });
  });

  it("gives a value that is ready to the read itself, even if that is cancelled in the same breath", async () => {
    const channel = new Channel(3);
    await channel.sendMany([1, 2, 3]);
    const reader = channel.readable().getReader();
    await turn();
    const [{ value }, , rest] = await Promise.all([reader.read(), reader.cancel(), channel.receiveMany(3)]);
    expect([value, rest]).to.deep.equal([1, [2, 3]]);
  });

  it("gives the values of several streams that were cancelled to one receiveMany, in order", async () => {
    const channel = new Channel(2);
    const leaves = range(3).map(() => departures.cancel(channel.readable()));
    await turn();
    channel.sendManySync(range(5));
    await Promise.all(leaves.map((leave) => leave()));
    expect(channel.receiveManySync(10)).to.deep.equal(range(5));
  });

  it("serves the next reader after one has gone", async () => {
    for (const name of Object.keys(departures).filter((name) => /releaseLock|does not cancel/.test(name))) {
      const channel = new Channel();
      const stream = channel.readable();
      const leave = departures[name](stream);
      await turn();
      leave();
      await until(() => !stream.locked);
      const [{ value }] = await Promise.all([new ReadableStreamDefaultReader(stream).read(), channel.send(name)]);
      expect(value).to.equal(name);
    }
  });

  it("closes the channel when its writable fails, so that receivers do not wait for ever", async () => {
    const channel = new Channel();
    const broken = new ReadableStream({ pull: (controller) => controller.error(new Error("broken source")) });
    await fails(broken.pipeTo(channel.writable()), Error, /broken source/);
    expect(await channel.receiveOrNull()).to.equal(null);
  });

  const FAILING = { failOnAbort: true };

  it("carries a failure down a pipe to another thread, after the values before it", async () => {
    const [source, sink] = [new Channel(100), new Channel(2)];
    await source.sendMany(range(100));
    source.fail(new RangeError("broken source"));
    const draining = threads.spawn(drain, sink);
    await fails(source.readable().pipeTo(sink.writable(FAILING)), RangeError, /broken source/);
    const { values, error } = await draining;
    expect([values, String(error)]).to.deep.equal([range(100), "RangeError: broken source"]);
  });

  it("fails a read that was waiting when the channel failed", async () => {
    const channel = new Channel();
    const reading = failureOf(channel.readable().getReader().read());
    await turn();
    await threads.spawn((channel) => channel.fail("why"), channel);
    expect(await reading).to.equal("why");
  });

  it("keeps a failure that was on its way from a reader that has gone, and gives it to the next", async () => {
    for (const name of ["cancel", "releaseLock"]) {
      const channel = new Channel();
      const stream = channel.readable();
      const leave = departures[name](stream);
      await turn();
      channel.fail("why");
      await leave();
      expect(await failureOf((name === "cancel" ? channel.readable() : stream).getReader().read())).to.equal("why");
    }
  });

  it("fails the channel with an abort's reason, whether or not a write is waiting", async () => {
    for (const reason of [new RangeError("enough"), undefined]) {
      for (const capacity of [0, 1]) {
        const channel = new Channel(capacity);
        const writer = channel.writable(FAILING).getWriter();
        writer.write("value").catch(() => {});
        await turn();
        await writer.abort(reason).catch(() => {});
        const { values, error } = await drain(channel);
        expect([values.length, error.name]).to.deep.equal([capacity, reason?.name ?? "AbortError"]);
      }
    }
  });

  it("fails the channel when a write fails", async () => {
    const channel = new Channel(2);
    const writer = channel.writable(FAILING).getWriter();
    await writer.write(1);
    await fails(writer.write(Symbol()), DataCloneError);
    const { values, error } = await drain(channel);
    expect([values, error.name]).to.deep.equal([[1], "DataCloneError"]);
  });

  it("carries a failure into and out of Node's pipeline", async () => {
    const channel = new Channel(4);
    async function* rows() {
      yield 1;
      throw new RangeError("broken source");
    }
    await fails(pipeline(Readable.from(rows()), channel.writable(FAILING)), RangeError);
    const sink = new Writable({ objectMode: true, write: (_value, _encoding, done) => done() });
    await fails(pipeline(channel.readable(), sink), RangeError, /broken source/);
  });

  it("closes the channel cleanly at a whole stream's end, and at an abort without failOnAbort", async () => {
    const [whole, aborted] = [new Channel(), new Channel()];
    await whole.writable(FAILING).close();
    await aborted.writable({ failOnAbort: false }).abort("why");
    expect([await drain(whole), await drain(aborted)]).to.deep.equal([{ values: [] }, { values: [] }]);
  });

  it("names a bad option of writable()", async () => {
    const channel = new Channel();
    await fails(() => channel.writable({ failOnAbort: "yes" }), TypeError, /^failOnAbort must be true or false/);
    await fails(() => channel.writable({ failOnabort: true }), TypeError, /no option "failOnabort"/);
    for (const options of [true, null]) await fails(() => channel.writable(options), TypeError, /failOnAbort: true/);
  });
});
