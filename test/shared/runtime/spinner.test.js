// These tests count how often a thread that waits spins and naps, on a clock that moves only when it is read.

import { expect } from "chai";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

describe("a thread that waits", () => {
  const turn = () => new Promise((resolve) => setImmediate(resolve));
  let [inner, runtime, channel, counts, events] = [];

  beforeEach(async () => {
    const counting = (name) => `$& globalThis.countWaiting?.("${name}");`;
    inner = await importInternals(
      [/^export \{$/, "$& host,"],
      [/^ {2}spin\(nap\d*\) \{$/, counting("waits")],
      [/^ {2}spinLonger\(\) \{$/, counting("longSpins")],
      [/^function sleepBlocking\(.*\{$/, counting("naps")],
    );
    let now = 0;
    events = 0;
    Object.assign(inner.host, { cores: () => 64, now: () => (now += 0.01), eventCount: () => events });
    inner.configure({ maxHeapBytes: 2 ** 20 });
    runtime = inner.currentRuntime();
    channel = new inner.Channel();
    channel.receiveOrNull({ timeout: 2 ** 30 });
    await turn();
    counts = { waits: 0, longSpins: 0, naps: 0 };
    globalThis.countWaiting = (name) => counts[name]++;
  });
  afterEach(() => {
    globalThis.countWaiting = undefined;
    channel.close();
  });

  /** Wakes the poll loop so many times, and lets it fall asleep after each. Returns how often it then napped. */
  async function napsIn(times, wake) {
    const before = counts.naps;
    for (const _ of range(times)) {
      const { waits } = counts;
      wake();
      do await turn();
      while (counts.waits === waits || !inner.looksAsleep(runtime.heap, runtime.heap.thread));
    }
    return counts.naps - before;
  }

  const byMail = () => inner.unpark(runtime.heap, runtime.heap.thread);

  it("spins for long and then naps, and does less of both while they fail", async () => {
    await napsIn(64, byMail);
    // It passes over 0, 2, 6, 14 and 30 chances in turn.
    expect(counts).to.deep.equal({ waits: 64, longSpins: 5, naps: 5 });
  });

  it("does neither while other events keep calling it, and takes both up again afterwards", async () => {
    await napsIn(64, () => runtime.loop.schedule());
    expect(counts).to.deep.equal({ waits: 64, longSpins: 0, naps: 0 });
    expect(await napsIn(inner.LONGEST_BACKOFF_CHANCES, byMail)).to.be.above(0);
  });

  it("goes back to an event loop that has other input, although every nap would be answered", async () => {
    const answered = async (othersHaveInput) => {
      const { wait } = Atomics;
      const before = counts.naps;
      let over = false;
      Atomics.wait = () => over || byMail();
      try {
        byMail();
        for (const _ of range(200)) {
          if (othersHaveInput) events += 2;
          if (inner.looksAsleep(runtime.heap, runtime.heap.thread)) byMail();
          await turn();
        }
        over = true;
        return counts.naps - before;
      } finally {
        Atomics.wait = wait;
      }
    };
    const [alone, beside] = [await answered(false), await answered(true)];
    expect(beside).to.be.below(alone / 4);
  });
});
