import { expect } from "chai";
import * as millrace from "millrace";
import { Channel, after as deadline, select, selectSync, sleep, trySelect } from "millrace";
import { range } from "../../support/expect.js";
import { forEachSetting } from "../../support/matrix.js";

const ROUNDS = 300;

describe("races that channels get wrong", () => {
  forEachSetting(({ capacity, suffix, across, call, partner }) => {
    // A blocked thread cannot run a partner that takes several steps.
    const stepwise = across || suffix === "" ? call : (object, method, ...args) => object[method](...args);

    it("trySelect finds a case whenever one is ready at every instant", async () => {
      // The partner makes one channel ready before it takes the other's value back, so one always is. Whichever
      // value we take ends the round.
      for (let round = 0; round < ROUNDS / 10; round++) {
        const [a, b, started] = [new Channel(capacity), new Channel(capacity), new Channel(1)];
        const shuffling = partner(
          async (_suffix, channels, started) => {
            const offer = (channel) => {
              const controller = new AbortController();
              const sent = channel.send(1, { signal: controller.signal }).then(
                () => true,
                (error) => (error === controller.signal.reason ? false : Promise.reject(error)),
              );
              return async () => {
                controller.abort();
                return channel.capacity === 0 ? !(await sent) : channel.tryReceive() !== undefined;
              };
            };
            let takeBack = offer(channels[0]);
            started.trySend(true);
            for (let turn = 1; ; turn++) {
              const next = offer(channels[turn % 2]);
              if (!(await takeBack())) return next();
              takeBack = next;
              if (turn % 64 === 0) await sleep(0);
            }
          },
          [a, b],
          started,
        );
        await call(started, "receive");
        expect(trySelect([a, b])).to.include({ value: 1 });
        await shuffling;
      }
    });

    it("tryReceive never reports closed while a value remains", async () => {
      const channels = range(ROUNDS).map(() => new Channel(capacity));
      const sending = partner(async (suffix, channels) => {
        for (const channel of channels) {
          await channel[`send${suffix}`]("last");
          channel.close();
        }
      }, channels);
      for (const channel of channels) {
        let got = channel.tryReceive();
        for (let tries = 1; got === undefined; tries++) {
          if (!across || tries % 1000 === 0) await new Promise((resolve) => setImmediate(resolve));
          got = channel.tryReceive();
        }
        expect(got.value).to.equal("last");
      }
      await sending;
    });

    it("selects that both send and receive on one channel meet each other, and never themselves", async () => {
      const channel = new Channel(capacity);
      if (capacity === 0) {
        const alone = await call(millrace, "select", { in: channel, out: channel.sending(0), late: deadline(1) });
        expect(alone.key).to.equal("late");
      }
      const theirs = partner(
        async (suffix, channel, rounds) => {
          const results = [];
          for (let i = 0; i < rounds; i++)
            results.push(await (suffix ? selectSync : select)([channel, channel.sending("theirs")]));
          return results;
        },
        channel,
        ROUNDS,
      );
      const ours = [];
      for (let i = 0; i < ROUNDS; i++)
        ours.push(await stepwise(millrace, "select", [channel, channel.sending("ours")]));
      const all = [...ours, ...(await theirs)];
      const sends = all.filter(({ key }) => key === 1).length;
      expect(sends).to.equal(all.length - sends + channel.length);
      if (capacity === 0) expect(ours.filter(({ value }) => value === "ours")).to.deep.equal([]);
    });

    it("makes one case of a select happen, with the same channel twice, and leaves no loser queued", async () => {
      const [a, b] = [new Channel(capacity), new Channel(capacity)];
      const send = async (suffix, channel, from, rounds) => {
        for (let i = 0; i < rounds; i++) await channel[`send${suffix}`](from + i);
      };
      const senders = [partner(send, a, 0, ROUNDS), partner(send, b, ROUNDS, ROUNDS)];
      const values = [];
      while (values.length < 2 * ROUNDS) values.push((await stepwise(millrace, "select", [a, b, a, b])).value);
      await Promise.all(senders);
      expect(values.sort((x, y) => x - y)).to.deep.equal(range(2 * ROUNDS));
      // A loser that stayed would take this value.
      expect([a.trySend(0), a.length]).to.deep.equal(capacity === 0 ? [false, 0] : [true, 1]);
    });

    it("picks evenly between two ready cases beside two idle ones", async () => {
      const channels = range(4).map(() => new Channel(capacity));
      const refills = [];
      const refill = (index) => refills.push(channels[index].send(index));
      refill(0);
      refill(1);
      let firsts = 0;
      for (let i = 0; i < 1000; i++) {
        const { key } = await call(millrace, "select", channels);
        firsts += 1 - key;
        refill(key);
      }
      for (const channel of channels) channel.close();
      const failures = (await Promise.allSettled(refills)).flatMap(({ reason }) => reason ?? []);
      expect(failures.filter(({ name }) => name !== "ClosedError")).to.deep.equal([]);
      expect(firsts).to.be.within(400, 600); // Six standard deviations; rotating the start gives 750.
    });

    it("loses no wake-up to a waiter that times out as it is woken", async () => {
      const channel = new Channel(capacity);
      const impatient = partner(async (suffix, channel) => {
        const values = [];
        for (let i = 0; ; i++) {
          try {
            values.push(await channel[`receive${suffix}`]({ timeout: (i % 4) / 100 }));
          } catch (error) {
            if (error.name === "ClosedError") return values;
            if (error.name !== "TimeoutError") throw error;
          }
        }
      }, channel);
      const patient = partner(async (_suffix, channel) => {
        const values = [];
        for await (const value of channel) values.push(value);
        return values;
      }, channel);
      for (let i = 0; i < ROUNDS; i++) await stepwise(channel, "send", i);
      channel.close();
      expect([...(await impatient), ...(await patient)].sort((x, y) => x - y)).to.deep.equal(range(ROUNDS));
    });
  });
});
