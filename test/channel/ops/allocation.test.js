// The heap can be full at any allocation. Here each allocation of each operation is made to fail in turn, and every
// value is accounted for afterwards.

import { expect } from "chai";
import { range } from "../../support/expect.js";
import { starvable } from "../../support/starving.js";

const { inner, starved } = await starvable();
const { Atomic, Channel, Kind, select, selectSync, trySelect } = inner;

const BACKGROUND = { ref: false };
const FIRST_SENT = 100;

/** Every fourth value is a plain number. The rest hold handles, each of which a receiver has to pin. */
const wrap = (id) => (id % 4 === 3 ? id : { id, counters: [new Atomic(id), new Atomic(id)] });

function unwrap(value) {
  if (typeof value === "number") return value;
  expect(value.counters.map((counter) => counter.get())).to.deep.equal([value.id, value.id]);
  return value.id;
}

/** Makes this thread forget a value's handles, as if it had come from another. */
function forget(value) {
  for (const counter of value.counters ?? []) counter.discard();
}

const both = (name, call) => ({
  [name]: (...args) => call("", ...args),
  [`${name}Sync`]: (...args) => call("Sync", ...args),
});
const NOW = { timeout: 0 };
const selecting = { "": select, Sync: selectSync };

/** Each gives the values that it received. `idle` is a channel that is never ready. */
const RECEIVES = {
  ...both("receive", async (form, channel) => [await channel[`receive${form}`](NOW)]),
  ...both("receiveOrNull", async (form, channel) => [await channel[`receiveOrNull${form}`](NOW)]),
  ...both("receiveMany", (form, channel) => channel[`receiveMany${form}`](6, NOW)),
  ...both("receiveFirst", async (form, channel, idle) => [await Channel[`receiveFirst${form}`]([idle, channel], NOW)]),
  ...both("select", async (form, channel, idle) => [(await selecting[form]([idle, channel], NOW)).value]),
  tryReceive: (channel) => Object.values(channel.tryReceive() ?? {}),
  trySelect: (channel, idle) => [trySelect([idle, channel])].flatMap((got) => (got ? [got.value] : [])),
  "for await": async (channel) => [(await channel.values(NOW).next()).value],
};

/** Each gives how many of the values it sent. */
const SENDS = {
  ...both("send", async (form, channel, _, [value]) => (await channel[`send${form}`](value, NOW)) ?? 1),
  ...both(
    "sendMany",
    async (form, channel, _, values) => (await channel[`sendMany${form}`](values, NOW)) ?? values.length,
  ),
  ...both(
    "sendFirst",
    async (form, channel, idle, [value]) => (await Channel[`sendFirst${form}`](value, [idle, channel], NOW)) ?? 1,
  ),
  ...both(
    "select",
    async (form, channel, idle, [value]) =>
      (await selecting[form]([idle.sending(value), channel.sending(value)], NOW)).key,
  ),
  trySend: (channel, _, [value]) => Number(channel.trySend(value)),
  trySelect: (channel, idle, [value]) => trySelect([idle, channel.sending(value)])?.key ?? 0,
};

/** `queued` values are sent first, of which those past the capacity park. Or else `receivers` park. */
const STATES = [
  { capacity: 0, queued: 3 },
  { capacity: 0, receivers: 3 },
  { capacity: 0 },
  { capacity: 2, queued: 5 },
  { capacity: 2, receivers: 2 },
  { capacity: 64 },
  { capacity: 64, queued: 8 },
];

describe("a channel operation whose allocation fails", () => {
  let heap;
  before(() => {
    inner.configure({ maxHeapBytes: 2 ** 26 });
    heap = inner.currentRuntime().heap;
  });

  function prepare({ capacity, queued = 0, receivers = 0 }) {
    const channel = new Channel(capacity);
    const sends = range(queued).map((id) => {
      const value = wrap(id);
      const sending = channel.send(value, BACKGROUND);
      forget(value);
      return sending;
    });
    const partners = range(receivers).map(() => channel.receiveMany(1, BACKGROUND).catch(() => []));
    /** Returns the ids that the partners got, and then those that are left. */
    const rest = async () => {
      const left = [];
      for (let got = channel.tryReceive(); got !== undefined; got = channel.tryReceive()) left.push(got.value);
      channel.close();
      await Promise.all(sends);
      return [...(await Promise.all(partners)).flat(), ...left].map(unwrap);
    };
    return { channel, rest };
  }

  /** Calls `attempt` for each step in each state, until one gets through with no allocation left to fail. */
  async function forEachStep(attempt) {
    let failures = 0;
    for (const state of STATES) {
      for (const lasting of [false, true]) {
        for (
          let nth = 1;
          await attempt(state, (action) => starved(nth, lasting, action), JSON.stringify({ ...state, nth, lasting }));
          nth++
        )
          failures++;
      }
    }
    expect(failures).to.be.above(10);
    const leaked = inner
      .ownedBlocks(heap, heap.thread)
      .filter((block) => block !== heap.spareBatch && heap.kindOf(block) !== Kind.PIN);
    expect(leaked.map((block) => heap.kindOf(block))).to.deep.equal([]);
  }

  for (const [name, receive] of Object.entries(RECEIVES)) {
    it(`leaves every value with the caller or in the channel, in order: ${name}`, () =>
      forEachStep(async (state, starve, where) => {
        const [{ channel, rest }, idle] = [prepare(state), new Channel()];
        const { value = [], struck } = await starve(() => receive(channel, idle));
        expect([...value.map(unwrap), ...(await rest())], where).to.deep.equal(range(state.queued ?? 0));
        return struck;
      }));
  }

  for (const [name, send] of Object.entries(SENDS)) {
    it(`has sent just what it says it has: ${name}`, () =>
      forEachStep(async (state, starve, where) => {
        const [{ channel, rest }, idle] = [prepare(state), new Channel()];
        const values = range(10).map((index) => wrap(FIRST_SENT + index));
        const { value, error, struck } = await starve(() => send(channel, idle, values));
        const sent = range(value ?? error.sent ?? 0).map((index) => FIRST_SENT + index);
        expect(await rest(), where).to.deep.equal([...range(state.queued ?? 0), ...sent]);
        return struck;
      }));
  }

  it("passes the value of a parked receiver that cannot rebuild it to the next, or keeps it", async () => {
    for (const capacity of [0, 2]) {
      for (let nth = 1, struck = true; struck; nth++) {
        const channel = new Channel(capacity);
        const parked = [channel.receive(BACKGROUND), select([channel], BACKGROUND).then(({ value }) => value)];
        const got = Promise.allSettled(parked);
        // The thread is made to forget the handles, so that each receiver has to pin them anew.
        const value = wrap(0);
        for (const counter of value.counters) counter.publish() ?? counter.runtime.handles.forget(counter);
        let sent;
        ({ value: sent, struck } = await starved(nth, nth % 2 === 0, () => channel.trySend(value)));
        channel.close();
        const values = (await got).flatMap(({ value }) => value ?? []);
        if (channel.length > 0) values.push(channel.tryReceive().value);
        expect(values.map(unwrap)).to.deep.equal(sent ? [0] : []);
      }
    }
  });

  it("makes no object that it cannot pin", async () => {
    for (let nth = 1, struck = true; struck; nth++) ({ struck } = await starved(nth, true, () => new Channel(1)));
    expect(inner.ownedBlocks(heap, heap.thread).filter((block) => heap.kindOf(block) === Kind.CHANNEL)).to.deep.equal(
      [],
    );
  });
});
