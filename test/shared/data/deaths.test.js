import { expect } from "chai";
import { mortuary, stepThrough } from "../../support/deaths.js";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();
const { Chained, Kind, Outcome, Semaphore, SharedMap, SharedValue } = inner;
const { root, copy, joinAsThread, snapshot, checkArena, countOf } = mortuary(inner);

const BACKGROUND = { ref: false };
const payloadOf = (id) => ({ id, text: "x".repeat(id % 7 === 0 ? 3000 : 5) });
const forever = () => new Promise(() => {});

/** Runs each of `actions` as a thread that dies at every step. `check` gets the action's index, and looks at the copy. */
function dying({ heap }, actions, check) {
  for (const [index, action] of actions.entries()) {
    let steps = 0;
    stepThrough(heap, action, () => {
      steps++;
      snapshot(heap);
      checkArena(heap);
      check(index);
    });
    expect(steps).to.be.above(1);
  }
}

/** Returns the outcomes in the copy of the calls that the root has parked. */
function outcomesOf(waiters) {
  return waiters.map((waiter) => inner.outcomeOf(copy, waiter));
}

/** Makes a call on the root `count` times, and returns the waiters that it parks. */
function park(count, call) {
  const { delivery } = inner.currentRuntime();
  return range(count).map(() => {
    const before = delivery.allPending();
    call().catch?.(() => {});
    return delivery.allPending().find((pending) => !before.includes(pending)).ownBlock;
  });
}

describe("a death between any two stores", () => {
  let victim;
  let made;
  beforeEach(() => {
    victim = joinAsThread();
    made = [];
  });
  afterEach(async () => {
    for (const { delivery } of [inner.currentRuntime(), victim]) {
      for (const pending of delivery.allPending()) pending.abort(new Error("The test is over"));
    }
    await new Promise(setImmediate);
    for (const handle of made) handle.discard();
  });

  /** Returns the root's handle and the victim's. */
  function both(handle) {
    made.push(handle, victim.handles.handleAt(handle.address));
    return made.slice(-2);
  }

  describe("of a SharedMap", () => {
    /** Walks the map in the copy, and checks that its size and its look-ups agree with that. */
    function contentsOf({ address }) {
      const contents = new Map();
      const cursor = new inner.Cursor();
      for (let entry = inner.nextEntry(copy, address, cursor); entry; entry = inner.nextEntry(copy, address, cursor)) {
        const key = inner.keyAt(copy, entry + Chained.HEAD);
        const head = copy.words.subarray(entry + Chained.HEAD);
        const { id, text } = inner.decodeEntry(inner.dataOnly(copy), entry, inner.headSizeOf(head, 0));
        const found = inner.findEntry(copy, address, head);
        inner.endRead(copy);
        if (contents.has(key) || found !== entry || text !== payloadOf(id).text) expect.fail(`${key} is damaged`);
        contents.set(key, id);
      }
      expect(inner.sizeOfMap(copy, address)).to.equal(contents.size);
      return contents;
    }

    const textOf = (contents) => [...contents].sort().join(" ");

    /** Each change is made to a plain map too, and the copy must hold what that held before it or after it. */
    function check(keys, changes) {
      const [map, own] = both(SharedMap.from(keys.map((key) => [key, payloadOf(key)])));
      const model = new Map(keys.map((key) => [key, key]));
      const states = [textOf(model)];
      for (const [method, key, id] of changes) {
        model[method === "update" ? "set" : method](key, id);
        states.push(textOf(model));
      }
      const act = ([method, key, id]) => own[method](key, method === "update" ? () => payloadOf(id) : payloadOf(id));
      dying(
        victim,
        changes.map((change) => () => act(change)),
        (index) => {
          const contents = contentsOf(map);
          expect(textOf(contents)).to.be.oneOf(states.slice(index, index + 2));
          expect(countOf(Kind.ENTRY)).to.equal(contents.size);
          inner.clearMap(copy, map.address);
          expect([Kind.ENTRY, Kind.TABLE, Kind.BUCKETS].map(countOf)).to.deep.equal([0, 0, 0]);
        },
      );
    }

    it("leaves each set, update, read and delete done or not done, and leaks nothing", () => {
      const writes = [1, 7, 2].flatMap((id) => [
        ["set", "a", id],
        ["update", id, id + 7],
        ["get", "a"],
        ["has", id],
      ]);
      check([], [...writes, ...["a", 1, 7, 2].map((key) => ["delete", key])]);
    });

    it("leaves the table whole while it grows", () => {
      check(
        range(15),
        range(19).map((index) => ["set", 15 + index, index]),
      );
    });

    it("leaves the table whole while it shrinks", () => {
      check(
        range(34),
        range(28).map((key) => ["delete", key]),
      );
    });

    it("leaves all the keys or none in a clear", () => {
      check(range(34), [["clear"]]);
    });

    it("frees an entry that it replaces under a reader when that has finished, and no sooner", () => {
      const [map, own] = both(SharedMap.from([["a", payloadOf(7)]]));
      const entry = inner.findEntry(root, map.address, inner.headFor(root, map.address, "a"));
      const headWords = inner.headSizeOf(root.words, entry + Chained.HEAD);
      dying(victim, [() => own.set("a", payloadOf(1)), () => own.clear()], () => {
        expect(copy.kindOf(entry)).to.equal(Kind.ENTRY);
        expect(inner.decodeEntry(inner.dataOnly(copy), entry, headWords)).to.deep.equal(payloadOf(7));
        expect(countOf(Kind.ENTRY)).to.equal(contentsOf(map).size);
      });
      inner.endRead(root);
    });

    it("frees the entry that it was the last to read", () => {
      const [map] = both(SharedMap.from([["a", payloadOf(7)]]));
      inner.findEntry(victim.heap, map.address, inner.headFor(root, map.address, "a"));
      map.delete("a");
      expect(inner.blocksWhere(root, (block) => root.kindOf(block) === Kind.ENTRY)).to.have.length(1);
      dying(victim, [() => inner.endRead(victim.heap)], () => expect(countOf(Kind.ENTRY)).to.equal(0));
    });

    it("leaves no claim of its own behind", () => {
      const [, own] = both(new SharedMap());
      const computations = range(20).map((key) => new inner.Computation(own, key));
      const actions = ["waitForClaim", "end"].flatMap((step) => computations.map((each) => () => each[step]()));
      dying(victim, actions, () => expect(countOf(Kind.CLAIM)).to.equal(0));
    });

    for (const succeeds of [false, true]) {
      it(`hands a key that it ${succeeds ? "has computed" : "gives up"} to one waiter, unless they get the value`, () => {
        const [map, own] = both(new SharedMap());
        const computation = new inner.Computation(own, "a");
        computation.waitForClaim();
        const waiters = park(3, () => map.getOrCompute("a", forever, BACKGROUND));
        const actions = [() => succeeds && own.set("a", payloadOf(1)), () => computation.end()].slice(succeeds ? 0 : 1);
        dying(victim, actions, () => {
          const outcomes = outcomesOf(waiters);
          if (contentsOf(map).size === 1) expect(outcomes).to.deep.equal(waiters.map(() => Outcome.CLOSED));
          else expect(outcomes).to.deep.equal([Outcome.DONE, Outcome.WAITING, Outcome.WAITING]);
        });
      });
    }

    it("wakes those who wait for another's computation if and only if it has set their key", () => {
      const [map, own] = both(new SharedMap());
      const computation = new inner.Computation(map, "a");
      computation.waitForClaim();
      const waiters = park(3, () => map.getOrCompute("a", forever, BACKGROUND));
      dying(victim, [() => own.set("a", payloadOf(1))], () => {
        const outcome = contentsOf(map).size === 1 ? Outcome.CLOSED : Outcome.WAITING;
        expect(outcomesOf(waiters)).to.deep.equal([outcome, outcome, outcome]);
      });
      computation.end();
    });

    it("frees a map of which it had the last handle, but for a death between two counts", () => {
      const [map, own] = both(SharedMap.from(range(20).map((key) => [key, payloadOf(key)])));
      map.discard();
      let leaks = 0;
      dying(victim, [() => own.discard()], () => {
        if (countOf(Kind.MAP) > 0) leaks++;
        else expect([Kind.ENTRY, Kind.TABLE, Kind.BUCKETS].map(countOf)).to.deep.equal([0, 0, 0]);
      });
      expect(leaks).to.be.below(10);
    });
  });

  describe("of a SharedValue", () => {
    it("leaves a version with its own value, and has woken the waiters if and only if it is the new one", () => {
      const [value, own] = both(new SharedValue(payloadOf(0)));
      const state = inner.valueStateOf(root, value.address);
      const writes = [() => own.set(payloadOf(1)), () => own.update(() => payloadOf(2))];
      for (const [before, write] of writes.entries()) {
        const waiters = park(3, () => value.changed(before, BACKGROUND));
        dying(victim, [write], () => {
          const outcomes = outcomesOf(waiters);
          const { entry, version } = inner.readValue(copy, state);
          expect(version).to.be.oneOf([before, before + 1]);
          expect(inner.isCurrent(copy, state, before)).to.equal(version === before);
          expect(inner.decodeEntry(inner.dataOnly(copy), entry)).to.deep.equal(payloadOf(version));
          expect(outcomes).to.deep.equal(waiters.map(() => (version === before ? Outcome.WAITING : Outcome.DONE)));
          expect(countOf(Kind.ENTRY)).to.equal(1);
        });
      }
    });

    it("leaves the value to be read and replaced, when it was building its copy or waiting", () => {
      const [value, own] = both(new SharedValue(payloadOf(7)));
      const state = inner.valueStateOf(root, value.address);
      dying(victim, [() => own.get(), () => own.changed(0, BACKGROUND).catch(() => {})], () => {
        expect(inner.putValue(copy, state, inner.encodeEntry(inner.dataOnly(copy), 1), 0)).to.equal(true);
        expect([Kind.ENTRY, Kind.WAITER].map(countOf)).to.deep.equal([1, 0]);
      });
      value.set(1);
    });

    it("tells those with a copy that the value is freed, if it is", () => {
      const [value, own] = both(new SharedValue(payloadOf(7)));
      const waiters = park(1, () => value.get());
      value.discard();
      let freed = 0;
      dying(victim, [() => own.discard()], () => {
        if (countOf(Kind.VALUE) > 0) return;
        freed++;
        expect([outcomesOf(waiters), countOf(Kind.ENTRY)]).to.deep.equal([[Outcome.DONE], 0]);
      });
      expect(freed).to.be.above(20);
    });

    it("leaves none behind that it was making", () => {
      const make = () => inner.destroy(victim.heap, inner.createValue(victim.heap));
      dying(victim, [make], () => expect([Kind.VALUE, Kind.ENTRY].map(countOf)).to.deep.equal([0, 0]));
    });
  });

  describe("of a Semaphore", () => {
    it("gives back every permit that it had or was taking", () => {
      const [semaphore, own] = both(new Semaphore(2));
      const permits = [];
      const take = () => permits.push(own.tryAcquire());
      const wait = () => own.acquire(BACKGROUND).then((permit) => permit.release());
      const actions = [take, take, take, wait, () => permits[0].release(), () => permits[1].release()];
      dying(victim, actions, () => expect(inner.readAvailable(copy, semaphore.address)).to.equal(2));
    });

    it("gives its permits back before anybody hears that its fibers have failed", () => {
      const [semaphore, own] = both(new Semaphore(1));
      const permit = own.tryAcquire();
      const fiber = inner.createFiberRecord(victim.heap, 0, 0, false);
      const row = inner.KINDS[Kind.FIBER];
      let available;
      inner.KINDS[Kind.FIBER] = { reclaim: () => (available = inner.readAvailable(copy, semaphore.address)) };
      snapshot(victim.heap);
      inner.KINDS[Kind.FIBER] = row;
      inner.destroy(victim.heap, fiber);
      permit.release();
      expect(available).to.equal(1);
    });

    it("hands its permit to the oldest waiter, and to no other", () => {
      const [semaphore, own] = both(new Semaphore(1));
      const permit = own.tryAcquire();
      const waiters = park(3, () => semaphore.acquire(BACKGROUND));
      dying(victim, [permit.release], () => {
        expect(outcomesOf(waiters)).to.deep.equal([Outcome.DONE, Outcome.WAITING, Outcome.WAITING]);
        expect(inner.readAvailable(copy, semaphore.address)).to.equal(0);
      });
    });
  });
});
