import { expect } from "chai";
import { mortuary, stepThrough } from "../../support/deaths.js";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();
const { Channel, Heap, KINDS, Outcome, Role } = inner;
const { root, copy, joinAsThread, snapshot, checkArena, countOf } = mortuary(inner);

const payloadOf = (id) => (id % 3 === 0 ? id : { id, text: String(id).repeat(id % 3 === 1 ? 2 : 1500) });

describe("a death between any two stores", () => {
  /**
   * Returns the values in the copy: first those of parked survivors that have been served, and then those in the
   * channel.
   */
  function findValues(channel, receivers) {
    const served = receivers.filter((waiter) => inner.outcomeOf(copy, waiter) === Outcome.DONE);
    const values = served.map((waiter) =>
      inner.decode(inner.dataOnly(copy), inner.cellOfNode(inner.nodeOf(waiter, 0))),
    );
    for (;;) {
      const node = inner.scratchNode(copy);
      inner.offerReceive(copy, channel.address, node, false);
      if (inner.outcomeOfNode(copy, node) !== Outcome.DONE) return values;
      values.push(inner.decode(inner.dataOnly(copy), copy.scratchCell));
    }
  }

  /**
   * `script(channel, note)` is the victim's. It calls `note` with each run of values that may be found from then on.
   */
  function check(capacity, { receivers = 0, senders = [] }, script) {
    const channel = new Channel(capacity);
    const waits = range(receivers).map(() => new inner.ReceiveCall(channel, inner.OR_NULL));
    for (const wait of waits) wait.promise({ ref: false });
    const waiters = waits.map((wait) => wait.waiter);
    for (const id of senders) channel.send(payloadOf(id), { ref: false }).catch(() => {});
    const { heap: victim, handles } = joinAsThread();
    const own = handles.handleAt(channel.address);
    let [allowed, steps] = [undefined, 0];
    const note = (first, end) => {
      allowed = { first, end };
    };
    stepThrough(
      victim,
      () => script(own, note),
      () => {
        steps++;
        snapshot(victim);
        const values = findValues(channel, waiters);
        const first = values.length === 0 ? undefined : (values[0].id ?? values[0]);
        expect(values).to.deep.equal(range(values.length).map((index) => payloadOf(first + index)));
        if (first === undefined) expect(Math.max(...allowed.first)).to.be.at.least(Math.min(...allowed.end));
        else
          expect([allowed.first.includes(first), allowed.end.includes(first + values.length)]).to.deep.equal([
            true,
            true,
          ]);
        if (inner.isClosed(copy, channel.address))
          for (const waiter of waiters) expect(inner.outcomeOf(copy, waiter)).not.to.equal(Outcome.WAITING);
        checkArena(victim);
        // What is left is the ring, and the survivors' own handles and waiters; no message.
        expect(countOf(inner.Kind.MESSAGE), `messages at step ${steps}`).to.equal(0);
      },
    );
    expect(steps).to.be.above(20);
    channel.close();
    while (channel.length > 0) channel.tryReceive();
    channel.runtime.delivery.deliverMail();
    own.runtime.delivery.deliverMail();
  }

  it("of sends, through parked receivers and a growing buffer, leaves each done or not done", () => {
    check(64, { receivers: 2 }, (channel, note) => {
      for (let id = 0; id < 12; id++) {
        note([0], [id, id + 1]);
        channel.trySend(payloadOf(id));
      }
    });
  });

  it("of receives, through a full buffer and parked senders, loses no more than the value that was being received", () => {
    for (const capacity of [0, 2]) {
      check(capacity, { senders: range(6) }, (channel, note) => {
        for (let id = 0; id < 6; id++) {
          note([id, id + 1], [6]);
          channel.tryReceive();
        }
      });
    }
  });

  it("of batches leaves a whole prefix", () => {
    check(16, { receivers: 1 }, (channel, note) => {
      note([0], range(9));
      channel.sendManySync(range(8).map(payloadOf));
    });
    check(2, { senders: range(6) }, (channel, note) => {
      note(range(6), [6]);
      channel.receiveManySync(5);
    });
  });

  it("of emptying a full cache leaves the cache as long as its count", () => {
    const heap = new Heap(root.buffer, inner.claimSlot(root, Role.EXTERNAL), KINDS);
    const blocks = range(2400).map(() => inner.allocate(heap, 16, inner.Kind.MESSAGE));
    let checks = 0;
    const commit = heap.commit.bind(heap);
    heap.commit = () => {
      commit();
      let length = 0;
      const cache = heap.slot + inner.Slot.THREAD_CACHE;
      for (let block = heap.words[cache]; block !== 0; block = heap.words[block + 2]) length++;
      expect(length).to.equal(heap.words[cache + inner.CacheList.COUNT]);
      checks++;
    };
    for (const block of blocks) inner.free(heap, block);
    expect(checks).to.be.above(128);
  });

  it("of a select, or of a close, leaves nobody half served", () => {
    check(0, { receivers: 4 }, (channel, note) => {
      note([0], [0]);
      inner.trySelect([channel, channel]);
      note([0], [0, 1]);
      inner.trySelect([channel, channel.sending(payloadOf(0))], { ordered: true });
      note([0], [1]);
      channel.close();
    });
  });

  const { Flavor, Policy } = inner;
  const poolOf = (heap) => inner.retain(heap, inner.createPool(heap, Flavor.PARALLEL, 0, 0, { name: "pool" }));
  const MAKERS = {
    rendezvous: (heap) => inner.createChannel(heap, 0),
    "buffered channel": (heap) => inner.createChannel(heap, 1),
    "full channel": (heap) => {
      const channel = inner.createChannel(heap, 2);
      for (const id of [1, 2]) {
        inner.encode(inner.dataOnly(heap), heap.scratchCell, payloadOf(id));
        inner.offerSend(heap, channel, inner.scratchNode(heap), false);
      }
      return channel;
    },
    "wait group": (heap) => inner.createWaitGroup(heap, 3),
    mutex: (heap) => inner.createMutex(heap),
    envelope: (heap) => inner.createEnvelope(heap),
    pool: (heap) => inner.createPool(heap, Flavor.PARALLEL, 0, 0, { name: "pool" }),
    attachment: (heap) => inner.createAttachment(heap, false),
    scope: (heap) => inner.createScope(heap, poolOf(heap), 0, Policy.CANCEL, { name: "scope", timeout: 5 }),
    fiber: (heap) => {
      const record = inner.createFiberRecord(heap, 0, 0, true);
      inner.storeTask(heap, record, "fiber", undefined);
      return record;
    },
  };
  for (const [name, make] of Object.entries(MAKERS)) {
    it(`of making and freeing one ${name} leaves the reaper little to do`, () => {
      const { heap: victim } = joinAsThread();
      // This fills the thread's caches, which would otherwise take most of the steps.
      inner.destroy(victim, make(victim));
      let steps = 0;
      stepThrough(
        victim,
        () => inner.destroy(victim, make(victim)),
        () => {
          steps++;
          snapshot(victim);
          checkArena(victim);
        },
      );
      expect(steps).to.be.above(5);
    });
  }

  it("of queueing and taking fibers leaves each in the run queue once", () => {
    const { heap: victim } = joinAsThread();
    const pool = inner.retain(root, inner.createPool(root, Flavor.PARALLEL, 0, 0, { name: "pool" }));
    inner.openRunQueue(root, pool);
    const records = range(4).map(() => inner.createFiberRecord(victim, pool, 0, false));
    for (const record of records) inner.setFiberState(victim, record, inner.FiberState.QUEUED);
    let steps = 0;
    stepThrough(
      victim,
      () => {
        for (const record of records) inner.pushFiber(victim, pool, record);
        for (const wanted of [records[1], records[3], 0, 0]) inner.popFiber(victim, pool, wanted);
      },
      () => {
        steps++;
        // The reaper puts back those that the victim had in hand.
        snapshot(victim);
        const found = [...records, 0].map(() => inner.popFiber(copy, pool));
        expect(found, `at step ${steps}`).to.have.members([...records, 0]);
      },
    );
    expect(steps).to.be.above(50);
  });

  it("of sending a nursery that has ended frees its stand-in once", () => {
    const { heap: victim, handles } = joinAsThread();
    const pool = inner.retain(victim, inner.createPool(victim, inner.Flavor.PARALLEL, 0, 0, { name: "pool" }));
    const scope = inner.retain(victim, inner.createScope(victim, pool, 0, inner.Policy.CANCEL, {}));
    inner.openScope(victim, scope, 0);
    inner.endBody(victim, scope);
    const handle = handles.handleAt(scope);
    expect(handle.releaseIfEnded()).to.equal(true);
    const { sub } = Atomics;
    let releases = 0;
    Atomics.sub = (words, index, count) => {
      if (words.buffer === copy.buffer) {
        releases++;
        expect(copy.kindOf(index - inner.ObjectHeader.REFERENCES)).to.be.at.least(inner.Kind.TOKEN);
      }
      return sub(words, index, count);
    };
    try {
      stepThrough(
        victim,
        () => handle.publish(),
        () => snapshot(victim),
      );
    } finally {
      Atomics.sub = sub;
    }
    expect(releases).to.be.above(0);
  });
});
