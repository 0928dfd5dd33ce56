import { expect } from "chai";
import { Atomic, Channel, WaitGroup } from "millrace";
import { range } from "../../support/expect.js";
import { isLinearizable } from "../../support/linearizability.js";
import { useThreads } from "../../support/matrix.js";

const THREADS = 3;
const HISTORIES = 250;

/** The channels after `call` has happened alone, or undefined if it could not have given its result. */
function step(channels, { kind, cases, value, result }) {
  const change = (index, fields) => channels.with(index, { ...channels[index], ...fields });
  const ready = ({ channel, send }) => {
    const { closed, values, capacity } = channels[channel];
    return closed || (send ? values.length < capacity : values.length > 0);
  };
  if (kind === "close") {
    return result === !channels[cases[0].channel].closed ? change(cases[0].channel, { closed: true }) : undefined;
  }
  if (result === "none") return cases.some(ready) ? undefined : channels;
  if (result === "closed") {
    const ended = ({ channel, send }) => channels[channel].closed && (send || channels[channel].values.length === 0);
    return cases.some(ended) ? channels : undefined;
  }
  const chosen = cases[result.key];
  if (chosen === undefined || !ready(chosen)) return undefined;
  const { closed, values } = channels[chosen.channel];
  if (chosen.send) return closed ? undefined : change(chosen.channel, { values: [...values, value] });
  return values.length > 0 && values[0] === result.value
    ? change(chosen.channel, { values: values.slice(1) })
    : undefined;
}

/** Whether two calls are the halves of one rendezvous. */
function meet(channels, sender, receiver) {
  const [from, to] = [sender.cases[sender.result.key], receiver.cases[receiver.result.key]];
  if (!from?.send || to?.send !== false || from.channel !== to.channel) return false;
  return (
    channels[from.channel].capacity === 0 && !channels[from.channel].closed && receiver.result.value === sender.value
  );
}

function channelsOf(capacities) {
  return { initial: capacities.map((capacity) => ({ capacity, values: [], closed: false })), step, meet };
}

/** Runs five random operations on each pair of channels, in step with the other threads, and records them. */
async function record(rounds, clock, thread) {
  let seed = 1 + thread;
  const random = (below) => {
    seed = (Math.imul(seed, 1103515245) + 12345) >>> 0;
    return (seed >>> 16) % below;
  };
  const histories = [];
  for (const { channels, barrier } of rounds) {
    barrier.done();
    barrier.waitSync();
    const history = [];
    for (let step = 0; step < 5; step++) {
      const value = thread * 10 + step;
      const cases = Array.from({ length: 1 + random(2) }, () => ({ channel: random(2), send: random(2) === 0 }));
      const kind = ["try", "try", "wait", "wait", "block", "block", "block", "close"][random(step < 3 ? 7 : 8)];
      const [channel, options] = [channels[cases[0].channel], { timeout: 0.2 }];
      const list = cases.map((item) => (item.send ? channels[item.channel].sending(value) : channels[item.channel]));
      const single = async () => {
        if (kind === "try") {
          const got = cases[0].send ? channel.trySend(value) : channel.tryReceive();
          return got ? { key: 0, value: got.value } : undefined;
        }
        const method = (cases[0].send ? "send" : "receive") + (kind === "block" ? "Sync" : "");
        return { key: 0, value: await (cases[0].send ? channel[method](value, options) : channel[method](options)) };
      };
      const several = () => ({ try: trySelect, wait: select, block: selectSync })[kind](list, options);
      const entry = { thread, kind, cases, value, start: clock.add(1) };
      try {
        // To the search, a fail is a close. Which of the two ended a channel is checked apart from it.
        entry.fails = kind === "close" && random(2) === 0;
        if (kind === "close") entry.result = entry.fails ? channel.fail({ name: "Failure", value }) : channel.close();
        else {
          const got = await (cases.length === 1 ? single() : several());
          entry.result = got === undefined ? "none" : got.closed ? "closed" : { key: got.key, value: got.value };
        }
      } catch (error) {
        entry.result = { TimeoutError: "none", ClosedError: "closed", Failure: "closed" }[error.name] ?? String(error);
        entry.failure = (error.cause ?? error).value;
      }
      history.push({ ...entry, end: clock.add(1) });
    }
    histories.push(history);
  }
  return histories;
}

/** Says whether each call that met an end met the one that the winning close or fail gave to one of its channels. */
function endsAgree(calls) {
  const winners = calls.filter(({ kind, result }) => kind === "close" && result);
  const explains = ({ cases: [{ channel }], fails, value }, { cases, failure }) =>
    cases.some((item) => item.channel === channel) && failure === (fails ? value : undefined);
  return calls.every((call) => call.result !== "closed" || winners.some((winner) => explains(winner, call)));
}

describe("linearizability", () => {
  const threads = useThreads(THREADS);

  for (const capacities of [
    [0, 0],
    [0, 1],
    [1, 2],
    [2, Number.POSITIVE_INFINITY],
  ]) {
    it(`holds for histories from real threads on channels of capacity ${capacities.join(" and ")}`, async () => {
      const clock = new Atomic();
      const rounds = range(HISTORIES).map(() => ({
        channels: capacities.map((n) => new Channel(n)),
        barrier: new WaitGroup(THREADS),
      }));
      const parts = await Promise.all(range(THREADS).map((thread) => threads.spawn(record, rounds, clock, thread)));
      for (const round of range(HISTORIES)) {
        const history = parts.map((part) => part[round]);
        expect(isLinearizable(history, channelsOf(capacities)), JSON.stringify(history)).to.equal(true);
        expect(endsAgree(history.flat()), JSON.stringify(history)).to.equal(true);
      }
    });
  }

  it("is refused for a value that is repeated, reordered or missed", () => {
    let time = 0;
    const call = (send, value, result) => ({
      kind: "try",
      cases: [{ channel: 0, send }],
      value,
      result,
      start: time++,
      end: time++,
    });
    const send = (value) => call(true, value, { key: 0 });
    const receive = (value) => call(false, 0, value === undefined ? "none" : { key: 0, value });
    const check = (...calls) => isLinearizable([calls], channelsOf([2]));
    expect(check(send(1), send(2), receive(1), receive(2), receive())).to.equal(true);
    expect([
      check(send(1), receive(1), receive(1)),
      check(send(1), send(2), receive(2)),
      check(send(1), receive()),
    ]).to.deep.equal([false, false, false]);
    expect(
      isLinearizable([[send(1)], [receive(1)]], channelsOf([0])),
      "a rendezvous of calls that did not overlap",
    ).to.equal(false);
  });
});
