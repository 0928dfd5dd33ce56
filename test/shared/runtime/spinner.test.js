// These tests count how often a thread that waits reads its wake word, on a clock that moves only when it is read.

import { expect } from "chai";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

describe("a thread that waits", () => {
  let inner;
  let heap;
  const channels = [];
  const turn = () => new Promise((resolve) => setImmediate(resolve));

  before(async () => {
    inner = await importInternals([/^export \{$/, "$& host,"]);
    let now = 0;
    Object.assign(inner.host, { cores: () => 64, now: () => (now += inner.LONG_SPIN_MS / 10) });
    inner.configure({ maxHeapBytes: 2 ** 20 });
    heap = inner.currentRuntime().heap;
    channels.push(new inner.Channel());
    channels[0].receiveOrNull({ timeout: 2 ** 30 });
    await turn();
  });
  after(() => channels[0].close());

  /** Wakes the poll loop, and returns how many spins' worth of reads it has made by the time that it sleeps again. */
  async function spinsAfter(wake) {
    const { load } = Atomics;
    let reads = 0;
    Atomics.load = (words, index) => {
      if (index === heap.slot + inner.Slot.WAKE_WORD) reads++;
      return load(words, index);
    };
    try {
      wake();
      do await turn();
      while (reads === 0 || !inner.looksAsleep(heap, heap.thread));
    } finally {
      Atomics.load = load;
    }
    return Math.floor(reads / inner.SPIN_LOOKS);
  }

  const byOtherEvent = () => inner.currentRuntime().loop.schedule();
  const byMail = () => inner.unpark(heap, heap.thread);

  it("spins only briefly while its event loop has other work", async () => {
    for (const _ of range(3 * inner.QUIET_WAITS)) expect(await spinsAfter(byOtherEvent)).to.equal(1);
  });

  it("tries long spins once it has the loop to itself, and fewer of them while they fail", async () => {
    const long = [];
    for (const wait of range(inner.QUIET_WAITS + 64)) if ((await spinsAfter(byMail)) > 1) long.push(wait);
    expect(long.map((wait) => wait - long[0])).to.deep.equal([0, 1, 4, 11, 26, 57]);
  });
});
