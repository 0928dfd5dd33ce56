import { expect } from "chai";
import { drain, range, until } from "../support/expect.js";
import { startServer, startTrio } from "./support/processes.js";
import { cleanUp, clusterAt, jobs, rawAt } from "./support/setting.js";

describe("three brokers with three replicas", () => {
  let brokers;
  let servers;
  let raw;
  beforeEach(async () => {
    brokers = await startTrio();
    servers = brokers.map(({ address }) => address);
    raw = await rawAt(servers);
    const isFormed = async () => {
      await raw.manager.streams.add({ name: "ready", num_replicas: 3 });
      return true;
    };
    await until(() => isFormed().catch(() => false), 30_000);
  });
  afterEach(cleanUp);

  async function killLeaderOf(stream) {
    const { cluster, config } = await raw.manager.streams.info(stream);
    expect(config.num_replicas).to.equal(3);
    await brokers.find(({ name }) => name === cluster.leader).stop();
  }

  for (const capacity of [2, 1000]) {
    it(`lose no value whose send resolved when the leader is killed, at capacity ${capacity}`, async () => {
      const open = async () => (await clusterAt(servers)).channel("events", capacity, { replicas: 3, lease: 1000 });
      const [receiver, ...senders] = await Promise.all(range(5).map(open));
      const received = drain(receiver);
      const sent = [];
      const sending = senders.map(async (sender, from) => {
        for (const value of range(300).map((n) => from * 300 + n)) {
          await sender.send(value);
          sent.push(value);
        }
      });
      await until(() => sent.length >= 500, 60_000);
      await killLeaderOf("MILLRACE_CHANNEL_events");
      expect(sent.length).to.be.below(1200);
      await Promise.all(sending);
      await senders[0].close();
      const { values, error } = await received;
      expect(error).to.equal(undefined);
      expect(values.sort((a, b) => a - b)).to.deep.equal(range(1200));
    });
  }

  it("lose no task when the leader is killed", async () => {
    const work = await (await clusterAt(servers, { replicas: 3 })).context("work", { lease: 2000, attempts: 5 });
    await Promise.all(range(2).map(() => startServer(servers.join(), "work")));
    let done = 0;
    const results = Promise.all(range(3000).map((n) => work.spawn(jobs.compute, 0.3, n).finally(() => done++)));
    await until(() => done >= 300, 60_000);
    await killLeaderOf("MILLRACE_TASKS_work");
    expect(done).to.be.below(3000);
    expect(await results).to.deep.equal(range(3000));
  });
});
