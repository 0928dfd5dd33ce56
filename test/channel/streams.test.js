import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { expect } from "chai";
import { Channel } from "millrace";
import { fails, range, until } from "../support/expect.js";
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

  it("closes the channel when its writable fails, so that receivers do not wait for ever", async () => {
    const channel = new Channel();
    const broken = new ReadableStream({ pull: (controller) => controller.error(new Error("broken source")) });
    await fails(broken.pipeTo(channel.writable()), Error, /broken source/);
    expect(await channel.receiveOrNull()).to.equal(null);
  });
});
