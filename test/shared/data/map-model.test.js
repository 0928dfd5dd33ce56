// These tests hold a SharedMap against a Map, and look at the table inside it.

import { expect } from "chai";
import fc from "fast-check";
import { ALL_KINDS } from "../../support/arbitrary.js";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

// The second copy has a hash of three bits, so that most keys share theirs with others.
const inner = await importInternals();
const colliding = await importInternals([/return \(b \^ d\) >>> .*;$/, "return (b ^ d) & 0x20000041;"]);

const TRICKY_KEYS = [0, -0, Number.NaN, -Number.NaN, 1, "1", 1.5, 2 ** 32, -(2 ** 53), Number.POSITIVE_INFINITY];
const TRICKY_TEXTS = ["", "\0", "\0\0", "a", "a\0", "é", "e\u0301", "\u0100", "\0\x01", "\ud800", "😀", "__proto__"];
const LONG_TEXTS = [255, 256, 257, 3000].flatMap((length) => ["a", "ж"].map((last) => last.padStart(length, "a")));
const key = fc.oneof(
  fc.constantFrom(...TRICKY_KEYS, ...TRICKY_TEXTS, ...LONG_TEXTS),
  fc.nat(60),
  fc.string({ maxLength: 2 }),
);
const value = fc.anything({ ...ALL_KINDS, withNullPrototype: false, maxDepth: 1 });

const change = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(fc.constant("set"), key, value) },
  { weight: 8, arbitrary: fc.tuple(fc.constantFrom("get", "has", "delete"), key) },
  { weight: 2, arbitrary: fc.tuple(fc.constant("update"), key) },
  { weight: 2, arbitrary: fc.tuple(fc.constantFrom("fill", "drain"), fc.nat(150)) },
  { weight: 1, arbitrary: fc.tuple(fc.constant("clear")) },
);

function apply(map, [method, key, value]) {
  if (method === "fill") return range(key).map((id) => map.set(id, id).size);
  if (method === "drain") return range(key).map((id) => map.delete(id));
  if (method === "set") return map.set(key, value) === map;
  if (method !== "update") return map[method](key);
  return map instanceof Map ? map.set(key, [map.get(key)]).get(key) : map.update(key, (old) => [old]);
}

for (const [name, { SharedMap }] of Object.entries({ "": inner, " with colliding keys": colliding })) {
  describe(`a SharedMap${name}`, () => {
    it("does what a Map does, and gives all its room back", () => {
      const property = fc.property(fc.array(change, { maxLength: 60, size: "max" }), (changes) => {
        const [shared, model] = [new SharedMap(), new Map()];
        const blocks = () =>
          inner.blocksWhere(
            shared.heap,
            (block) => shared.heap.kindOf(block) > inner.Kind.CACHED && shared.heap.kindOf(block) !== inner.Kind.CODE,
          ).length;
        const empty = blocks();
        for (const each of changes)
          expect([apply(shared, each), shared.size]).to.deep.equal([apply(model, each), model.size]);
        const entries = [...shared];
        expect(entries).to.have.length(model.size);
        for (const [key, value] of entries) expect([model.has(key), value]).to.deep.equal([true, model.get(key)]);
        expect([[...shared.keys()], [...shared.values()]]).to.deep.equal(
          [0, 1].map((part) => entries.map((entry) => entry[part])),
        );
        for (const key of shared.keys()) shared.delete(key);
        expect([shared.size, blocks()]).to.deep.equal([0, empty]);
        shared.discard();
      });
      fc.assert(property, { seed: 29, numRuns: 100 });
    });

    it("gives each key that stays once, and none that is gone, whatever is written during the walk", () => {
      const changes = fc.array(
        change.filter(([method]) => method !== "clear"),
        { maxLength: 100, size: "max" },
      );
      const property = fc.property(fc.nat(40), changes, (size, changes) => {
        const staying = range(size).map((id) => `stays ${id}`);
        const map = SharedMap.from([...staying, ...range(50)].map((key) => [key, 0]));
        const [model, seen] = [new Map(map), []];
        for (const [key, value] of map) {
          expect([model.has(key), value]).to.deep.equal([true, model.get(key)]);
          const next = changes[seen.push(key) - 1] ?? ["set", key, 1];
          for (const each of [map, model]) apply(each, next);
        }
        expect(seen).to.include.members(staying).and.have.length(new Set(seen).size);
        map.discard();
      });
      fc.assert(property, { seed: 29, numRuns: 60 });
    });
  });
}

describe("a SharedMap's table", () => {
  const { SharedMap, Chained, Kind } = inner;

  function longestChain({ heap }) {
    const lengthFrom = (entry) => (entry === 0 ? 0 : 1 + lengthFrom(heap.words[entry + Chained.NEXT]));
    return Math.max(...inner.blocksWhere(heap, (block) => heap.kindOf(block) === Kind.ENTRY).map(lengthFrom));
  }

  const bitsOf = (id, zero, one) => [...id.toString(2).padStart(13, "0")].map((bit) => (bit === "0" ? zero : one));
  const HOSTILE = {
    "that collide under the usual multipliers": (id) => bitsOf(id, "Aa", "BB").join(""),
    "that differ only in the top bits of their words": (id) => bitsOf(id, "aaaa", "aaa\xe1").join(""),
    "that are permutations of each other": (id) => bitsOf(id, "abcdefgh", "efghabcd").join(""),
    "that differ only in the middle of a long text": (id) => `${"a".repeat(200)}${id}`.padEnd(500, "a"),
    "that are multiples of 2³²": (id) => id * 2 ** 32,
  };
  for (const [name, keyOf] of Object.entries(HOSTILE)) {
    it(`has short chains for keys ${name}`, () => {
      const map = SharedMap.from(range(2 ** 13).map((id) => [keyOf(id), id]));
      expect([map.size, longestChain(map) < 20]).to.deep.equal([2 ** 13, true]);
      map.discard();
    });
  }

  it("has a secret of its own, so that one map's order says nothing of another's", () => {
    const maps = [0, 1].map(() => SharedMap.from(range(50).map((id) => [id, id])));
    expect([...maps[0].keys()]).not.to.deep.equal([...maps[1].keys()]);
    for (const map of maps) map.discard();
  });

  it("changes only a few words under its lock in any one write, however large it is", () => {
    const map = new SharedMap();
    const { heap } = map;
    let [writes, most] = [0, 0];
    heap.write = function (...args) {
      if (inner.heldLock(heap, inner.Rank.OBJECT) !== 0) writes++;
      inner.Heap.prototype.write.apply(this, args);
    };
    const count = (action) => {
      writes = 0;
      action();
      most = Math.max(most, writes);
    };
    for (const id of range(70_000)) count(() => map.set(id, id));
    for (const id of range(60_000)) count(() => map.delete(id));
    count(() => map.clear());
    delete heap.write;
    // Most of these are the allocator's, when it cuts up a magazine or a segment.
    expect(most).to.be.within(5, 400);
  });

  it("is read while another thread holds its lock", () => {
    const map = SharedMap.from([["a", 1]]);
    const other = new inner.Heap(map.heap.buffer, inner.claimSlot(map.heap, inner.Role.EXTERNAL), inner.KINDS);
    inner.lockObject(other, map.address);
    map.heap.lockTimeout = 1;
    expect([map.get("a"), map.has("b"), map.size, [...map]]).to.deep.equal([1, false, 1, [["a", 1]]]);
    map.heap.lockTimeout = 0;
    inner.unlockObject(other, map.address);
    inner.vacateSlot(map.heap, other.thread);
  });
});
