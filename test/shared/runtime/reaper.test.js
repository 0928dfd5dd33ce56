// A kill at a random instant rarely lands inside a transaction. So here a thread's steps are taken one by one: before
// each, the heap is copied, the thread is declared dead in the copy, and what survivors would find there is checked.

import { expect } from "chai";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals(
  ...["allocator", "heap", "layout", "objects", "threads", "arena"].map((name) => `shared/memory/${name}.ts`),
  ...[
    "runtime/current",
    "runtime/reaper",
    "base/settings",
    "runtime/handle",
    "codec/decode",
    "memory/waiter-record",
    "liveness/detector",
  ].map((name) => `shared/${name}.ts`),
  ...["core/fast-path", "channel", "select", "core/slow-path", "ops/attempt", "ops/receive", "ops/send"].map(
    (name) => `channel/${name}.ts`,
  ),
);
const { Arena, Channel, Header, Heap, Node, Outcome, Role, Waiter } = inner;

const HEAP_BYTES = 2 ** 20;
const payloadOf = (id) => (id % 3 === 0 ? id : { id, text: String(id).repeat(id % 3 === 1 ? 2 : 1500) });

/** Calls `atStep` before every journalled write, commit and atomic operation of `heap`'s thread. */
function stepThrough(heap, action, atStep) {
  const patches = [
    [heap, "write"],
    [heap, "commit"],
    [Atomics, "store"],
    [Atomics, "compareExchange"],
    [Atomics, "exchange"],
  ];
  const originals = patches.map(([owner, name]) => owner[name]);
  let checking = false;
  patches.forEach(([owner, name], index) => {
    owner[name] = (...args) => {
      if (!checking) {
        checking = true;
        atStep();
        checking = false;
      }
      return originals[index].apply(owner, args);
    };
  });
  try {
    action();
  } finally {
    patches.forEach(([owner, name], index) => {
      owner[name] = originals[index];
    });
  }
}

describe("a death between any two steps", () => {
  let [root, copy] = [];
  before(() => {
    inner.configure({ maxHeapBytes: HEAP_BYTES });
    root = inner.currentRuntime().heap;
    copy = new Heap(new SharedArrayBuffer(root.buffer.byteLength), root.thread);
  });

  function snapshot(victim) {
    const stretches = [
      [0, inner.seatOf(victim.thread + 1)],
      [Arena.FREE_BITMAP, Arena.FREE_BITMAP + 1024],
      [Arena.START, root.words.length],
    ];
    for (const [start, end] of stretches) copy.words.set(root.words.subarray(start, end), start);
    let buried = false;
    inner.bury(copy.buffer, victim.thread, { death: new Error("dead"), done: () => (buried = true) });
    expect(buried).to.equal(true);
    copy.firstResumed = 0;
  }

  /** The values in the copy: with parked survivors that have been served, and then in the channel. */
  function findValues(channel, receivers) {
    const served = receivers.filter((waiter) => copy.words[waiter + Waiter.OUTCOME] === Outcome.DONE);
    const values = served.map((waiter) => inner.decode(copy, inner.nodeOf(waiter, 0) + Node.CELL));
    for (;;) {
      const node = inner.scratchNode(copy);
      inner.offerReceive(copy, channel.address, node, false);
      if (inner.outcomeOf(copy, node) !== Outcome.DONE) return values;
      values.push(inner.decode(copy, copy.hand));
    }
  }

  function checkArena(victim) {
    let used = 0;
    for (let block = Arena.START; block < Arena.START + HEAP_BYTES / 4; block += Math.abs(copy.words[block])) {
      if (copy.words[block] === 0) expect.fail(`no header at ${block}`);
      used += Math.max(0, copy.words[block]);
    }
    expect([used, inner.blocksOwnedBy(copy, victim.thread)]).to.deep.equal([copy.words[Header.USED_WORDS], []]);
  }

  /** `script(channel, note)` is the victim's. It calls `note` with each run of values that may be found from then on. */
  function check(capacity, { receivers = 0, senders = [] }, script) {
    const channel = new Channel(capacity);
    const waits = range(receivers).map(() => new inner.ReceiveWait(channel, inner.OR_NULL));
    for (const wait of waits) wait.promise({ ref: false });
    const waiters = waits.map((wait) => wait.waiter);
    for (const id of senders) channel.send(payloadOf(id), { ref: false }).catch(() => {});
    const victim = new Heap(root.buffer, inner.takeSeat(root, Role.GUEST));
    inner.enter(victim, Role.GUEST, inner.guestLiveness);
    const own = inner.handleAt(victim, channel.address);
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
        if (copy.words[channel.address + inner.Chan.CLOSED] !== 0)
          for (const waiter of waiters) expect(copy.words[waiter + Waiter.OUTCOME]).not.to.equal(Outcome.WAITING);
        checkArena(victim);
        // What is left is the ring, and the survivors' own handles and waiters; no message.
        for (let block = Arena.START; block < Arena.START + HEAP_BYTES / 4; block += Math.abs(copy.words[block])) {
          if (copy.words[block] > 0 && copy.kindOf(block) === inner.Kind.MESSAGE)
            expect.fail(`step ${steps} leaks a message`);
        }
      },
    );
    expect(steps).to.be.above(20);
    channel.close();
    while (channel.length > 0) channel.tryReceive();
    channel.runtime.fetchMail();
    own.runtime.fetchMail();
  }

  it("of sends, through parked receivers and a growing buffer, leaves each done or not done", () => {
    check(64, { receivers: 2 }, (channel, note) => {
      for (let id = 0; id < 12; id++) {
        note([0], [id, id + 1]);
        channel.trySend(payloadOf(id));
      }
    });
  });

  it("of receives, through a full buffer and parked senders, loses no more than the value in hand", () => {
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
    const heap = new Heap(root.buffer, inner.takeSeat(root, Role.GUEST));
    const blocks = range(2400).map(() => inner.allocate(heap, 16, inner.Kind.MESSAGE));
    let checks = 0;
    const commit = heap.commit.bind(heap);
    heap.commit = () => {
      commit();
      let length = 0;
      for (let block = heap.words[heap.seat + inner.Seat.CACHE]; block !== 0; block = heap.words[block + 2]) length++;
      expect(length).to.equal(heap.words[heap.seat + inner.Seat.CACHE_COUNT]);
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
});
