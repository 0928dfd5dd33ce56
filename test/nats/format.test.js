import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { expect } from "chai";
import fc from "fast-check";
import { Channel, DataCloneError, LimitError, registerClass, TimeoutError } from "millrace";
import { sampleValue, VALUE_BYTES } from "../fixtures/nats-format-1.js";
import { ALL_KINDS } from "../support/arbitrary.js";
import { resultOf } from "../support/child.js";
import { fails } from "../support/expect.js";
import { importNats } from "./support.js";

const { BrokerError, decodeValue, encodeValue } = await importNats("format/decode", "format/encode", "base/errors");
const copyOf = (value) => decodeValue(encodeValue(value, "value"));

function throughChannel(value) {
  const channel = new Channel(1);
  channel.trySend(value);
  return channel.tryReceive().value;
}

describe("the stored format of millrace/nats", () => {
  it("reads the sample of format 1, and writes it", () => {
    const value = decodeValue(VALUE_BYTES);
    deepStrictEqual(value, sampleValue());
    expect(value.self).to.equal(value);
    expect([...value.map.get("key")][0]).to.equal(value.numbers);
    expect([value.error.cause, value.error.stack, value.abort.code]).to.deep.equal(["why", "its stack", 20]);
    expect(encodeValue(sampleValue(), "value").toString("latin1")).to.equal(VALUE_BYTES.toString("latin1"));
  });

  it("keeps what a channel keeps", () => {
    const anything = fc.anything({
      ...ALL_KINDS,
      key: fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("__proto__", "constructor", "toJSON", "0")),
    });
    fc.assert(
      fc.property(anything, (value) => deepStrictEqual(copyOf([value, value]), throughChannel([value, value]))),
      { seed: 17, numRuns: 500 },
    );
  });

  it("keeps views on one buffer, resizable buffers, named elements and invalid dates", () => {
    const buffer = new ArrayBuffer(8, { maxByteLength: 16 });
    const [first, second] = copyOf([new DataView(buffer, 1, 2), new BigInt64Array(buffer)]);
    expect(first.buffer).to.equal(second.buffer);
    expect([first.byteOffset, first.byteLength, first.buffer.maxByteLength]).to.deep.equal([1, 2, 16]);
    deepStrictEqual(copyOf(/(?<a>b)/.exec("b").slice()), ["b", "b"]);
    deepStrictEqual(copyOf(Object.assign([1], { name: "x" })), Object.assign([1], { name: "x" }));
    expect(copyOf(new Date(Number.NaN)).getTime()).to.be.NaN;
    expect(copyOf(new Array(2 ** 32 - 1))).to.have.property("length", 2 ** 32 - 1);
  });

  it("keeps an error's class and fields, and leaves out those that cannot cross", () => {
    const error = Object.assign(new AggregateError([new TimeoutError("late"), () => {}], "all"), {
      channel: new Channel(),
      path: "/x",
    });
    error.self = error;
    const copy = copyOf(error);
    expect(copy).to.be.instanceOf(AggregateError).and.include({ path: "/x", self: copy, stack: error.stack });
    expect(copy).to.not.have.property("channel");
    expect(copy.errors).to.have.length(1);
    expect(copy.errors[0]).to.be.instanceOf(TimeoutError).and.include({ code: "ERR_MILLRACE_TIMEOUT" });
  });

  it("gives a registered class its prototype, and runs no setter", () => {
    class Stored {
      set size(_size) {
        throw new Error("the setter ran");
      }
    }
    registerClass(Stored, "format.Stored");
    const value = Object.defineProperty(new Stored(), "size", { value: [1], enumerable: true });
    expect(copyOf(value))
      .to.be.instanceOf(Stored)
      .and.deep.include({ size: [1] });
    expect(decodeValue(Buffer.from('[[1],["instance","unknown",{"a":1}]]'))).to.deep.equal({ a: 1 });
  });

  it("marks an instance that has its class in a field of its own, after all that format 1 reads of it", () => {
    function Amount(cents) {
      Object.assign(this, { constructor: Amount, cents });
    }
    registerClass(Amount, "format.Amount");
    expect(`${encodeValue(new Amount(5), "value")}`).to.include('["instance","format.Amount",{"cents":5},true]');
    deepStrictEqual(copyOf(new Amount(5)), new Amount(5));
  });

  it("says that a view carries its whole buffer, if that is why a value is too large", async () => {
    const few = new Float64Array(40e6).subarray(0, 10);
    await fails(() => copyOf({ few }), LimitError, /view carries its whole buffer.*Float64Array of 80 bytes.*slice/);
  });

  it("leaves a BrokerError an instance of its class, as a channel does, and makes no other error one", () => {
    class Special extends BrokerError {}
    for (const copy of [copyOf(new BrokerError("down")), throughChannel(new BrokerError("down"))]) {
      expect([copy instanceof BrokerError, copy instanceof Special]).to.deep.equal([true, false]);
    }
    const others = [new Error("down"), { code: "ERR_MILLRACE_BROKER" }, null];
    expect(others.filter((other) => other instanceof BrokerError)).to.deep.equal([]);
    expect(new Special("down")).to.be.instanceOf(Special).and.instanceOf(BrokerError);
  });

  it("takes any depth up to maxDepth", async () => {
    let value = [];
    for (let depth = 1; depth < 100_000; depth++) value = [value];
    let depth = 0;
    for (let copy = copyOf(value); copy !== undefined; copy = copy[0]) depth++;
    expect(depth).to.equal(100_000);
    await fails(() => copyOf([value]), LimitError, /maxDepth/);
  });

  it("gives the path to what cannot cross", async () => {
    for (const [value, expected] of [
      [Symbol(), /^value is a symbol/],
      [{ a: [0, { "b c": () => {} }] }, /^value\.a\[1\]\["b c"\] is a function.*another machine/],
      [new Map([["key", new URL("a:b")]]), /^value\.get\("key"\) is a URL/],
      [[new Int8Array(new SharedArrayBuffer(1))], /^value\[0\] is shared memory/],
      [{ signal: AbortSignal.abort() }, /^value\.signal is an AbortSignal.*option signal/],
      [{ blob: new Blob([]) }, /^value\.blob is a Blob/],
    ]) {
      await fails(() => copyOf(value), DataCloneError, expected);
    }
  });

  it("either reads damaged bytes or says that they are malformed, and never touches a prototype", () => {
    const damage = fc.array(fc.tuple(fc.nat(VALUE_BYTES.length - 1), fc.constantFrom(...'[]{},:"-019a\n')), {
      maxLength: 3,
    });
    const outcomes = new Set();
    const read = (bytes) => {
      try {
        decodeValue(bytes);
        return "read";
      } catch (error) {
        expect(error).to.be.instanceOf(BrokerError);
        return "refused";
      }
    };
    const check = (changes) => {
      const bytes = Buffer.from(VALUE_BYTES);
      for (const [at, char] of changes) bytes.write(char, at);
      outcomes.add(read(bytes));
    };
    fc.assert(fc.property(damage, check), { seed: 17, numRuns: 2000 });
    expect([...outcomes]).to.have.members(["read", "refused"]);
    for (const text of [
      '[[1],["view","Function",[2],0,0],["buffer",0,0]]',
      '[[1],["error","constructor",{},{}]]',
      '[[1],["bytes",0,2],["bytes",0,2]]\nab',
      '[["constructor"]]',
      "[[0]]",
    ]) {
      expect(read(Buffer.from(text)), text).to.equal("refused");
    }
    const value = decodeValue(Buffer.from('[[1],{"__proto__":[2]},{"polluted":true}]'));
    expect([Object.keys(value), value.polluted, {}.polluted]).to.deep.equal([["__proto__"], undefined, undefined]);
  });
});

describe("the NATS clients", () => {
  it("are not loaded until a connection is made", async () => {
    const loaded = await resultOf(async () => {
      await import("millrace/nats");
      const { createRequire } = await import("node:module");
      return Object.keys(createRequire(import.meta.url).cache).filter((path) => path.includes("nats-io"));
    });
    expect(loaded).to.deep.equal([]);
    expect(readFileSync(new URL(import.meta.resolve("millrace")), "utf8")).to.not.include("nats-io");
  });
});
