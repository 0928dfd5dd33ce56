import { deepStrictEqual } from "node:assert";
import { BlockList } from "node:net";
import { runInNewContext } from "node:vm";
import { expect } from "chai";
import fc from "fast-check";
import * as millrace from "millrace";
import { Atomic, Channel, DataCloneError, ExecutionContext, LimitError, Mutex, tasks, WaitGroup } from "millrace";
import { ALL_KINDS } from "../../support/arbitrary.js";
import { fails } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const channel = new Channel(1);
const copy = (value) => {
  channel.sendSync(value);
  return channel.receiveSync();
};

describe("values", () => {
  const threads = useThreads(1);

  it("arrive as structuredClone gives them", () => {
    const units = fc.array(fc.integer({ min: 0, max: 0xffff }), { maxLength: 120, size: "max" });
    const text = fc.oneof(
      fc.string(),
      fc.constant("__proto__"),
      units.map((list) => String.fromCharCode(...list)),
      fc.string({ minLength: 49 }),
    );
    const anything = fc.anything({
      key: text,
      values: [text, fc.double(), fc.integer(), fc.boolean(), fc.constantFrom(null, undefined, -0, /a\/b/giu)],
      ...ALL_KINDS,
    });
    const value = fc
      .tuple(anything, fc.date({ noInvalidDate: true }), anything)
      .map(([a, date, b]) => [a, { date, b }, b, a]);
    fc.assert(
      fc.property(fc.oneof(anything, value), (sample) => deepStrictEqual(copy(sample), structuredClone(sample))),
      { seed: 4711, numRuns: 3000 },
    );
  });

  it("keep the corners that serialisers get wrong", () => {
    const buffer = new ArrayBuffer(16, { maxByteLength: 64 });
    const samples = [
      JSON.parse('{"__proto__":{"polluted":true}}'),
      Object.assign([1, 2], { named: true }),
      Object.assign(new Array(2 ** 32 - 1), { 7: "far" }),
      Object.assign(new Array(1), { instead: 1 }),
      "a".match(/(?<letter>a)/),
      `\ud800${"é".repeat(100)}`,
      -(2n ** 300n),
      new DataView(new Uint8Array([1, 2, 3, 4]).buffer, 1, 2),
      new BigInt64Array([-1n]),
      Object.defineProperty(new (class extends Int16Array {})([1]), Symbol.toStringTag, { value: "Samples" }),
      Object.defineProperty(new Date(1), Symbol.toStringTag, { value: "Moment" }),
      new (class Point {
        x = 1;
        get [Symbol.toStringTag]() {
          return "Point";
        }
      })(),
      runInNewContext("({ list: [new Date(5), new Map([[1, 2]]), new Uint8Array(2)] })"),
    ];
    for (const sample of samples) deepStrictEqual(copy(sample), structuredClone(sample));
    expect(copy(new Date(Number.NaN)).getTime()).to.be.NaN;
    expect(copy(buffer)).to.include({ resizable: true, maxByteLength: 64, byteLength: 16 });
  });

  it("stay numbers whatever the bits of a NaN", () => {
    const floats = new Float64Array(new BigUint64Array([0x7ff90000_00000100n, 0xfff90000_ffffffffn]).buffer);
    const buffered = new Channel(4);
    buffered.sendManySync(floats);
    for (const nan of floats) buffered.sendSync(nan);
    expect([buffered.receiveSync(), ...buffered.receiveManySync(3)]).to.deep.equal(Array(4).fill(Number.NaN));
  });

  it("keep cycles and shared parts, among many objects or few", () => {
    for (const padding of [0, 30]) {
      const bytes = new ArrayBuffer(8);
      const node = {
        padding: Array.from({ length: padding }, () => ({})),
        views: [new Uint8Array(bytes, 2, 3), new Int32Array(bytes)],
      };
      Object.assign(node, { self: node, map: new Map([[node, node.views[0]]]) });
      const got = copy(node);
      expect(got.self).to.equal(got);
      expect(got.map.get(got)).to.equal(got.views[0]);
      expect(got.views[0].buffer).to.equal(got.views[1].buffer);
      expect(got.views[0]).to.include({ byteOffset: 2, length: 3 });
    }
  });

  it("keep a Buffer a Buffer, without the pool around it", () => {
    const got = copy(Buffer.from("pooled"));
    expect([Buffer.isBuffer(got), got.toString(), got.buffer.byteLength]).to.deep.equal([true, "pooled", 6]);
  });

  it("keep an error's class, name, stack, cause and sendable fields", () => {
    class HttpError extends RangeError {
      get name() {
        return "HttpError";
      }
    }
    const error = Object.assign(new HttpError("bad", { cause: new AggregateError([new TypeError("inner")], "all") }), {
      code: 404,
      retry() {},
      request: { path: "/a", abort() {} },
    });
    error.self = error;
    const got = copy(error);
    expect(got)
      .to.be.instanceOf(RangeError)
      .and.include({ name: "HttpError", message: "bad", code: 404, stack: error.stack, self: got });
    expect(Object.keys(got)).to.deep.equal(["code", "request", "self"]);
    expect(got.request).to.deep.equal({ path: "/a" });
    expect(got.cause.errors[0]).to.be.instanceOf(TypeError).and.include({ message: "inner" });
    expect(copy(AbortSignal.abort().reason)).to.be.instanceOf(DOMException).and.include({ name: "AbortError" });
  });

  it("keep each of the package's errors an instance of its class, with its code, across threads", async () => {
    const types = Object.entries(millrace).filter(([name]) => name.endsWith("Error"));
    expect(types).to.have.length(8);
    for (const [name, Type] of types) {
      const got = await threads.spawn((error) => error, new Type("text"));
      expect(got).to.be.instanceOf(Type).and.include({ name, code: new Type().code });
      expect(got.code).to.match(/^ERR_MILLRACE_[A-Z_]+$/);
    }
  });

  it("carry handles by reference, at any depth", async () => {
    const handles = [new Channel(), new WaitGroup(), new Atomic(), new Mutex(), threads.context];
    const [got] = await threads.spawn((value) => value, [new Map([["deep", { handles: new Set(handles) }]])]);
    expect([...got.get("deep").handles]).to.have.ordered.members(handles);
    expect(await threads.spawn((context) => context === ExecutionContext.current, threads.context)).to.equal(true);
    const { basename } = copy({ basename: tasks("node:path").basename });
    expect(await threads.spawn(basename, "/a/b")).to.equal("b");
  });

  it("may be 64 MiB, through a default channel", async () => {
    const rendezvous = new Channel();
    const bytes = new Uint8Array(64 * 2 ** 20);
    for (let i = 0; i < bytes.length; i += 4093) bytes[i] = i;
    const echo = threads.spawn(async (channel) => channel.send(await channel.receive()), rendezvous);
    await rendezvous.send(bytes);
    expect(Buffer.compare(await rendezvous.receive(), bytes)).to.equal(0);
    await echo;
  });

  it("may nest far deeper than the call stack, up to maxDepth", async () => {
    const list = (length) => Array.from({ length }).reduce((next) => ({ next }), null);
    let length = 0;
    for (let node = copy(list(100_000)); node !== null; node = node.next) length++;
    expect(length).to.equal(100_000);
    await fails(() => copy(list(100_001)), LimitError, /maxDepth \(100000\)/);
  });

  it("may have getters that send", () => {
    const other = new Channel(1);
    const value = {
      before: "a",
      get during() {
        return other.trySend({ inner: true });
      },
    };
    expect([copy(value), other.receiveSync()]).to.deep.equal([{ before: "a", during: true }, { inner: true }]);
  });

  it("that cannot be sent are named by their path", async () => {
    const detached = new ArrayBuffer(1);
    structuredClone(detached, { transfer: [detached] });
    const { port1 } = new MessageChannel();
    const cases = [
      [Symbol("s"), "value is a symbol"],
      [[0, { "a b": new Blob([]) }], 'value[1]["a b"] is a Blob'],
      [new Map([["key", new Set([Promise.resolve()])]]), 'value.get("key").values()[0] is a Promise'],
      [{ shared: new SharedArrayBuffer(1) }, "value.shared is a SharedArrayBuffer"],
      [{ view: new Int32Array(new SharedArrayBuffer(4)) }, "value.view is a SharedArrayBuffer"],
      [{ "\u001b[2J": new WeakMap() }, 'value["\\u001b[2J"] is a WeakMap'],
      [new AbortController().signal, "value is an AbortSignal"],
      [{ url: new URL("file:///") }, "value.url is a URL"],
      [[new BlockList()], "value[0] is a host object"],
      [detached, "value is a detached ArrayBuffer"],
      [[port1], "value[0] is a"],
    ];
    for (const [value, start] of cases) {
      expect((await fails(() => copy(value), DataCloneError)).message.slice(0, start.length)).to.equal(start);
    }
    expect(copy("still works")).to.equal("still works");
  });
});
