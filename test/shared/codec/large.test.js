import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { parse } from "acorn";
import { expect } from "chai";
import fc from "fast-check";
import { Channel, DataCloneError } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const channel = new Channel(1);
const copy = (value) => {
  channel.sendSync(value);
  return channel.receiveSync();
};

/** Lists a value's objects in the order of a walk, with a number for each repeat, so that keys and identity compare. */
function outline(root) {
  const numbers = new Map();
  const lines = [];
  for (const queue = [root]; queue.length > 0; ) {
    const value = queue.pop();
    if (Object(value) !== value) lines.push(value);
    else if (numbers.has(value)) lines.push({ repeat: numbers.get(value) });
    else {
      numbers.set(value, numbers.size);
      lines.push([Object.prototype.toString.call(value), value.length, ...Object.keys(value)]);
      if (value instanceof Map || value instanceof Set) for (const entry of value.entries()) queue.push(...entry);
      for (const child of Object.values(value)) queue.push(child);
    }
  }
  return lines;
}

const expectLikeClone = (value) => deepStrictEqual(outline(copy(value)), outline(structuredClone(value)));
const ODD_KEYS = [
  "__proto__",
  "constructor",
  '"}; throw 1; //',
  "\\",
  "\u2028",
  "\ud800",
  "",
  "7",
  "ключ",
  "k".repeat(49),
];

describe("large and repeated values", () => {
  const threads = useThreads(1);

  it("keep their keys' order and their identity, in seeded graphs of any depth", () => {
    const node = fc.tuple(fc.nat(5), fc.array(fc.tuple(fc.nat(11), fc.nat(400)), { maxLength: 3 }));
    const keys = [...ODD_KEYS, "left", "right"];
    const add = (target, key, value) => {
      if (target instanceof Map) target.set(key, value);
      else if (target instanceof Set) target.add(value);
      else if (Array.isArray(target) && key !== "left") target.push(value);
      else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
    };
    const check = (plan) => {
      const nodes = plan.map(([kind]) => [{}, {}, [], new Map(), new Set(), new (class {})()][kind]);
      for (const [index, [, edges]] of plan.entries()) {
        add(nodes[index], "next", nodes[index + 1]);
        for (const [key, to] of edges) add(nodes[index], keys[key], nodes[to] ?? `text ${to % 70}`);
      }
      expectLikeClone(nodes[0]);
    };
    fc.assert(fc.property(fc.array(node, { minLength: 1, maxLength: 300, size: "max" }), check), {
      seed: 14,
      numRuns: 200,
    });
  });

  it("keep any key as text, however often its shape comes", async () => {
    for (const key of ODD_KEYS) expectLikeClone(range(300).map((id) => ({ [key]: { id }, id })));
    const make = (id) => Object.fromEntries(ODD_KEYS.slice(1, -1).map((key) => [key, id]));
    const line = new Channel(Number.POSITIVE_INFINITY);
    for (const id of range(1500)) line.sendSync(make(id));
    const received = await threads.spawn((line) => Array.from({ length: 1500 }, () => line.receiveSync()), line);
    deepStrictEqual(outline(received), outline(range(1500).map(make)));
  });

  it("arrive where code generation is forbidden", async () => {
    const main = () => {
      const line = new Channel(1);
      line.sendSync(Array.from({ length: 500 }, (_, id) => ({ id })));
      return line.receiveSync();
    };
    const result = await resultOf(main, { flags: ["--disallow-code-generation-from-strings"] });
    expect(result).to.deep.equal(range(500).map((id) => ({ id })));
  });

  it("may have more keys and shapes than the tables hold", () => {
    for (const size of [47, 48, 49, 5000])
      expectLikeClone(Object.fromEntries(range(size).map((id) => [`w${id}`, { id }])));
    for (const round of range(2)) expectLikeClone(range(6000).map((id) => ({ [`r${round}k${id}`]: id, last: [id] })));
  });

  it("may be many strings, of any kind", () => {
    const texts = (id) => ["", "ab", `a${id}b`, `é${id}`, `\udc00文${id}`, "x".repeat(id * 13)];
    for (const count of [6, 12, 20, 200]) expectLikeClone(range(count).flatMap(texts));
  });

  it("may be many short strings that fit the limit only when packed", async () => {
    const main = () => {
      configure({ maxMessageBytes: 2048 });
      const line = new Channel(1);
      line.sendSync(Array.from({ length: 200 }, (_, id) => id.toString(16)));
      return line.receiveSync();
    };
    expect(await resultOf(main)).to.deep.equal(range(200).map((id) => id.toString(16)));
  });

  it("may be arrays of numbers, with whatever else an array can have", () => {
    for (const fill of [(id) => id * 2 ** 24, (id) => id / 3, (id) => id - 9]) {
      const changes = [
        () => {},
        (array) => array.push(-0, Number.NaN, 2 ** 31, Number.NEGATIVE_INFINITY),
        (array) => array.push("text"),
        (array) => Reflect.deleteProperty(array, 9),
        (array) => Object.assign(array, { unit: "ms" }),
        (array) => Object.defineProperty(array, 9, { enumerable: false }),
      ];
      for (const change of changes) {
        const array = range(100).map(fill);
        change(array);
        expectLikeClone([array, "odd", array.slice(1), array]);
      }
    }
  });

  it("have their getters read once, in structuredClone's order", () => {
    const orderIn = (clone) => {
      const order = [];
      const tree = (path) => ({
        get left() {
          order.push(`${path}l`);
          delete this.gone;
          return path.length < 3 && tree(`${path}l`);
        },
        gone: 1,
        get right() {
          order.push(`${path}r`);
          return path.length < 3 && tree(`${path}r`);
        },
      });
      return [clone(tree("")), order];
    };
    deepStrictEqual(orderIn(copy), orderIn(structuredClone));
  });

  it("name the path of a part that cannot be sent, far down", async () => {
    const deep = (end) => range(200).reduce((next) => [next], end);
    const value = { fine: deep(1), bad: deep(new Map([["key", { last: Symbol("s") }]])) };
    const { message } = await fails(() => copy(value), DataCloneError);
    expect(message).to.match(/^value\.bad(\[0\]){11}…(\[0\]){10}\.get\("key"\)\.last is a symbol/);
  });

  it("may be what a parser makes of a real file", () => {
    const source = readFileSync(new URL(import.meta.resolve("comlink/dist/esm/comlink.mjs")), "utf8");
    expectLikeClone(parse(source, { ecmaVersion: "latest", sourceType: "module", locations: true }));
  });
});
