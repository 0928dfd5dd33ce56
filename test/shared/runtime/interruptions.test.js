// What can break into the middle of a call on its own thread.

import { expect } from "chai";
import { resultOf } from "../../support/child.js";

describe("a stack overflow", () => {
  it("leaves channels and groups working", async () => {
    const main = async () => {
      const [group, channel] = [new WaitGroup(), new Channel(1)];
      const steps = [() => group.add() ?? group.done(), () => channel.trySend(1) && channel.tryReceive()];
      for (const step of steps) {
        const dive = () => {
          try {
            dive();
          } catch {
            step();
          }
        };
        dive();
      }
      await spawn((group, channel) => group.count + channel.length, group, channel);
      channel.tryReceive();
      return [channel.trySend("after"), channel.receiveSync()];
    };
    expect(await resultOf(main)).to.deep.equal([true, "after"]);
  });

  it("in a send to another thread is undone, so that the receiver is served by the next", async () => {
    const main = async () => {
      const channel = new Channel();
      const received = channel.receive();
      const sendAtTheLimit = (channel, warm) => {
        // All of the path is then compiled but the posting, and compiling is what overflows.
        Channel.receiveFirst([warm, new Channel()]);
        warm.trySend(0);
        const dive = () => {
          try {
            return dive();
          } catch {
            return channel.trySend(7);
          }
        };
        return dive();
      };
      return Promise.all([spawn(sendAtTheLimit, channel, new Channel()), received]);
    };
    expect(await resultOf(main)).to.deep.equal([true, 7]);
  });

  it("under one lock does not keep it when a finally block takes another", async () => {
    const main = async () => {
      const channel = new Channel();
      channel.send(1, { ref: false }).catch(() => {});
      const overflowUnderLock = (channel, group) => {
        new Channel().tryReceive();
        const locked = () => (channel.heap.words[channel.address + 4] & 1023) !== 0;
        const dive = () => {
          try {
            dive();
          } catch (error) {
            if (locked()) throw error;
            channel.tryReceive();
          }
        };
        try {
          dive();
        } finally {
          group.done();
        }
      };
      const failure = await new Concurrent("stays")
        .spawn(overflowUnderLock, channel, new WaitGroup(1))
        .catch((error) => error.name);
      return [failure, channel.close()];
    };
    expect(await resultOf(main)).to.deep.equal(["RangeError", true]);
  });

  it("that strikes as a wait cleans up still settles that call", async () => {
    const main = async () => {
      const outcomes = [];
      for (const wake of [(channel) => channel.trySend("value"), (channel) => channel.close()]) {
        const channel = new Channel();
        const { signal } = new AbortController();
        signal.removeEventListener = () => {
          throw new RangeError("Maximum call stack size exceeded");
        };
        const received = channel.receive({ signal }).catch((error) => error.name);
        try {
          wake(channel);
        } catch (error) {
          outcomes.push(error.name);
        }
        outcomes.push(await received);
      }
      return outcomes;
    };
    expect(await resultOf(main)).to.deep.equal(["RangeError", "value", "RangeError", "ClosedError"]);
  });

  it("that cuts a delivery short leaves that call to its time-out", async () => {
    const main = async () => {
      const channel = new Channel();
      const receives = Array.from({ length: 20_000 }, () => channel.receiveOrNull({ timeout: 200 }));
      const walk = () => [channel.trySend({}), walk()];
      try {
        walk();
      } catch {
        channel.close();
      }
      return (await Promise.allSettled(receives)).length;
    };
    expect(await resultOf(main)).to.equal(20_000);
  });
});

describe("a promise hook that uses channels", () => {
  it("changes no value on its way into or out of another", async () => {
    const main = async () => {
      const { createHook } = await import("node:async_hooks");
      const [trace, idle, channel] = [new Channel(Number.POSITIVE_INFINITY), new Channel(), new Channel()];
      let busy = false;
      const init = (id) => {
        if (busy) return;
        busy = true;
        trace.trySend(id);
        idle.receive({ ref: false });
        busy = false;
      };
      const hook = createHook({ init }).enable();
      const sent = [channel.send("text"), channel.send(0.5), channel.sendMany([-1, "last"])];
      const received = [await channel.receive(), channel.tryReceive().value, await channel.receiveMany(9)];
      await Promise.all(sent);
      hook.disable();
      return [received, trace.length > 0];
    };
    expect(await resultOf(main)).to.deep.equal([["text", 0.5, [-1, "last"]], true]);
  });
});

describe("an error whose stack cannot be read", () => {
  it("still ends its fiber and its nursery", async () => {
    const main = async () => {
      const fail = () => {
        throw Object.defineProperty(new Error(), "stack", { get: () => JSON.parse("{") });
      };
      const ends = [spawn(fail), nursery(fail), nursery((n) => void n.spawn({ sameThread: true }, fail))];
      return (await Promise.allSettled(ends)).map(({ status }) => status);
    };
    expect(await resultOf(main)).to.deep.equal(["rejected", "rejected", "rejected"]);
  });
});
