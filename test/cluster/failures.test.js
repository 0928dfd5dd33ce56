import { expect } from "chai";
import { CanceledError, sleep, TimeoutError, WorkerDiedError } from "millrace";
import { BrokerError } from "millrace/nats";
import { fails, range, until } from "../support/expect.js";
import { command, JOBS, startBroker, startProgram, startServer } from "./support/processes.js";
import { startRelay } from "./support/relay.js";
import { clusterAt, freshBroker, jobs, newJournal, rawAt } from "./support/setting.js";

describe("tasks, when parts fail", () => {
  const setting = freshBroker();
  let journal;
  const serve = (options) => startServer(setting.address, "work", options);
  beforeEach(() => {
    journal = newJournal();
  });

  it("gives one right result for each of 10,000, while servers are killed and the broker restarts", async () => {
    // A task could be at hand for each of the nine blows.
    const options = { lease: 1000, attempts: 10 };
    const other = await clusterAt(setting.address);
    const callers = await Promise.all([setting.cluster, other].map((cluster) => cluster.context("work", options)));
    const servers = await Promise.all(range(3).map(() => serve()));
    const replace = async (index) => {
      await servers[index].kill();
      servers[index] = await serve();
    };
    const blows = [
      ...range(3).map((index) => () => replace(index)),
      () => setting.broker.restart("SIGKILL"),
      ...range(3).map((index) => () => replace(index)),
      () => setting.broker.restart("SIGTERM"),
      () => setting.broker.restart("SIGKILL"),
    ];
    const results = [];
    let done = 0;
    for (const [round, blow] of [...blows, () => {}].entries()) {
      for (const n of range(1000).map((index) => round * 1000 + index)) {
        results.push(callers[n % 2].spawn(jobs.compute, 0.3, { n }).finally(() => done++));
      }
      const before = done;
      await until(() => done >= before + 100, 60_000);
      expect(done).to.be.below(results.length);
      await blow();
    }
    expect(await Promise.all(results)).to.deep.equal(range(10_000).map((n) => ({ n })));
    for (const caller of callers) expect(await caller.stats()).to.include({ completed: 5000, failed: 0 });
    await until(async () => Object.values(await callers[0].stats()).join() === "0,0,5000,0");
  });

  it("runs a task once although it computes for three leases, even if the lease is cut after the servers start", async () => {
    await Promise.all([serve(), serve()]);
    const work = await setting.cluster.context("work", { lease: 1000 });
    expect(await work.spawn(jobs.noteAndCompute, journal.path, 3200)).to.equal("start");
    expect(journal.lines()).to.deep.equal(["start"]);
    const { delivered, config } = await setting.raw.manager.consumers.info("MILLRACE_TASKS_work", "servers");
    expect([delivered.consumer_seq, config.ack_wait]).to.deep.equal([1, 1e9]);
  });

  it("runs a task once while others are cancelled around it, and servers come", async () => {
    const work = await setting.cluster.context("work");
    await serve();
    const long = work.spawn(jobs.block, journal.path, journal.gate);
    await until(() => journal.lines().length === 1);
    await Promise.all(range(200).map((n) => fails(work.spawn({ timeout: n }, jobs.square, n), TimeoutError)));
    await until(async () => (await setting.raw.count("MILLRACE_TASKS_work")) === 1);
    await serve();
    await Promise.all(range(200).map((n) => fails(work.spawn({ timeout: n }, jobs.delayed, [9999]), TimeoutError)));
    await until(async () => (await setting.raw.count("MILLRACE_TASKS_work")) === 1);
    expect(await work.stats()).to.include({ queued: 0, live: 1 });
    journal.open();
    await long;
    expect(journal.lines()).to.have.length(1);
  });

  it("goes on when a crash has left the broker waiting for tasks that are long done", async () => {
    const work = await setting.cluster.context("work", { lease: 500 });
    await serve({ threads: 8 });
    const first = Promise.all(range(8).map(() => work.spawn(jobs.block, journal.path, journal.gate)));
    await until(() => journal.lines().length === 8);
    const rollBack = await setting.broker.snapshot("MILLRACE_TASKS_work", "obs");
    journal.open();
    await first;
    await until(async () => (await work.stats()).live === 0);
    await rollBack();
    expect(await work.stats()).to.include({ live: 8 });
    await until(async () => (await work.stats()).live === 0);
    expect(await work.spawn(jobs.square, 3)).to.equal(9);
  });

  it("runs a dead server's task elsewhere", async () => {
    const work = await setting.cluster.context("work", { lease: 500 });
    const first = await serve();
    const task = work.spawn(jobs.block, journal.path, journal.gate);
    await until(() => journal.lines().length === 1);
    const second = await serve();
    await first.kill();
    journal.open();
    expect(await task).to.equal(second.child.pid);
  });

  for (const [what, killer] of Object.entries({ server: jobs.killServer, thread: jobs.killThread })) {
    it(`fails a task that kills its ${what} each time after its attempts, and the others go on`, async () => {
      const work = await setting.cluster.context("work", { lease: 500, attempts: 3 });
      let server = await serve({ threads: 2 });
      await work.map(range(500), jobs.square);
      const bystanders = (from) => range(40).map((n) => work.spawn(jobs.delayed, [5, from + n]));
      const before = bystanders(0);
      const death = fails(
        work.spawn({ name: "poison" }, killer, journal.path),
        WorkerDiedError,
        /"poison".* 3 attempts/,
      );
      const all = Promise.all([Promise.all([...before, ...bystanders(40)]), death]);
      while ((await Promise.race([all, server.ended])) === "SIGKILL") {
        server = command(["--nats", setting.address, "--context", "work", "--threads", "2", JOBS]);
      }
      expect((await all)[0]).to.deep.equal(range(80));
      // A server may die with the task before it is known to have started it, or after it is.
      expect(journal.lines().length).to.be.within(1, 3);
      expect(await work.spawn(jobs.square, 4)).to.equal(16);
    });
  }

  it("starts a task that kills its server exactly `attempts` times", async () => {
    const work = await setting.cluster.context("work", { lease: 300, attempts: 2 });
    const servers = await Promise.all(range(3).map(() => serve()));
    await fails(work.spawn(jobs.killServer, journal.path), WorkerDiedError, /"jobs.killServer".* 2 attempts/);
    expect(journal.lines()).to.have.length(2);
    expect(servers.filter(({ child }) => child.signalCode === null)).to.have.length(1);
  });

  it("finishes what it runs on SIGTERM, and takes no more", async () => {
    const work = await setting.cluster.context("work", { attempts: 1 });
    const server = await serve({ threads: 2 });
    const running = work.spawn(jobs.block, journal.path, journal.gate);
    await until(() => journal.lines().length === 1);
    server.kill("SIGTERM");
    await server.printed(/finishing/);
    const later = work.spawn(jobs.pid);
    await until(async () => (await setting.raw.count("MILLRACE_TASKS_work")) === 2);
    journal.open();
    expect([await running, await server.ended]).to.deep.equal([server.child.pid, 0]);
    const next = await serve();
    expect(await later).to.equal(next.child.pid);
  });

  it("lets its order run out on SIGTERM, since to withdraw it could lose a delivery", async () => {
    const relay = await startRelay(setting.broker);
    const server = await startServer(relay.address, "work");
    const times = (text) => relay.transcript.split(text).length - 1;
    await until(() => times("MSG.NEXT") > 0);
    expect(await server.kill("SIGTERM")).to.equal(0);
    expect(times("408 Request Timeout")).to.equal(times("MSG.NEXT"));
  });

  it("works off a broker that is so full of tasks that it has no room for a result", async () => {
    const { address } = await startBroker({ config: "jetstream { max_file_store: 1000000 }" });
    const [work, raw] = [await (await clusterAt(address)).context("work"), await rawAt(address)];
    const spawnLarge = (n) => work.spawn(jobs.note, journal.path, n, Buffer.alloc(300_000));
    const results = [];
    for (const n of range(4)) {
      results.push(spawnLarge(n));
      await until(async () => (await raw.count("MILLRACE_TASKS_work")) > n);
    }
    await fails(spawnLarge(4), BrokerError, /insufficient resources/);
    await startServer(address, "work");
    expect(await Promise.all(results)).to.deep.equal(range(4));
  });

  it("counts the tasks while the servers' consumer is being made afresh", async () => {
    const work = await setting.cluster.context("work");
    work.spawn(jobs.pid).catch(() => {});
    await until(async () => (await work.stats()).queued === 1);
    await setting.raw.manager.consumers.delete("MILLRACE_TASKS_work", "servers");
    expect(await work.stats()).to.include({ queued: 1, live: 0 });
  });

  it("cancels all of a long queue when its caller closes", async () => {
    const work = await setting.cluster.context("work");
    const outcomes = Promise.allSettled(range(40_000).map((n) => work.spawn(jobs.echo, n)));
    await until(async () => (await setting.raw.count("MILLRACE_TASKS_work")) === 40_000);
    await setting.cluster.close();
    expect(new Set((await outcomes).map(({ reason }) => reason.name))).to.deep.equal(new Set(["ClosedError"]));
    expect(await setting.raw.count("MILLRACE_TASKS_work")).to.equal(0);
  });

  it("stores a task once although its caller computes for longer than the broker remembers it", async () => {
    const work = await setting.cluster.context("work", { retention: 2000 });
    await serve();
    await work.spawn(jobs.pid);
    const result = work.spawn(jobs.echo, 1);
    await new Promise(setImmediate);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2600);
    // The result is older than the retention by now, so it may be gone.
    await result.catch((error) => expect(error).to.be.instanceOf(BrokerError));
    expect((await setting.raw.manager.streams.info("MILLRACE_TASKS_work")).state.last_seq).to.equal(2);
  });

  it("leaves a large task in the queue while its thread is busy, although it was taking tasks ahead", async () => {
    const work = await setting.cluster.context("work");
    await serve();
    await work.map(range(500), jobs.square);
    const slow = work.spawn(jobs.block, journal.path, journal.gate);
    await until(() => journal.lines().length === 1);
    const large = work.spawn(jobs.echo, Buffer.alloc(2e6));
    await until(async () => {
      const { num_waiting } = await setting.raw.manager.consumers.info("MILLRACE_TASKS_work", "servers");
      return num_waiting === 0 && (await setting.raw.count("MILLRACE_TASKS_work")) === 2;
    });
    // It has come back at most once for each message that was on order.
    expect((await setting.raw.manager.streams.info("MILLRACE_ATTEMPTS_work")).state.last_seq).to.be.below(300);
    journal.open();
    await slow;
    expect(await large).to.have.length(2e6);
  });

  it("loses no attempt when servers under load are replaced one by one", async () => {
    const work = await setting.cluster.context("work", { attempts: 1 });
    let server = await serve();
    for (const _ of range(3)) {
      const next = await serve();
      let done = 0;
      const results = Promise.all(range(2000).map((n) => work.spawn(jobs.echo, n).finally(() => done++)));
      await until(() => done > 300);
      expect(await server.kill("SIGTERM")).to.equal(0);
      expect(await results).to.deep.equal(range(2000));
      server = next;
    }
  });

  it("gives a result that was stored while the caller was cut off", async () => {
    const relay = await startRelay(setting.broker);
    const work = await (await clusterAt(relay.address)).context("work");
    await serve();
    const task = work.spawn(jobs.block, journal.path, journal.gate);
    await until(() => journal.lines().length === 1);
    relay.deaf = true;
    journal.open();
    await until(async () => (await setting.raw.count("MILLRACE_RESULTS_work")) === 1);
    relay.cut();
    relay.mend();
    expect(await task).to.be.a("number");
    expect(journal.lines()).to.have.length(1);
  });

  it("cancels a task on a server that was cut off when it was told", async () => {
    const relay = await startRelay(setting.broker);
    const work = await setting.cluster.context("work");
    await startServer(relay.address, "work");
    const controller = new AbortController();
    const task = work.spawn({ signal: controller.signal }, jobs.park, journal.path);
    await until(() => journal.lines().length === 1);
    relay.cut();
    const notices = setting.raw.connection.subscribe("millrace.notices.>", { max: 1 });
    await setting.raw.connection.flush();
    controller.abort();
    await fails(task, CanceledError);
    for await (const _ of notices) relay.mend();
    await until(() => journal.lines().includes("CanceledError"));
  });

  it("carries a large value across restarts of the broker", async () => {
    const work = await setting.cluster.context("work", { lease: 1000, attempts: 5 });
    await serve();
    const sent = Buffer.alloc(20_000_000, "large");
    await work.spawn(jobs.echo, sent.subarray(0, 2e6));
    const { manager } = setting.raw;
    const bucket = "OBJ_millrace_context_work";
    const echoed = work.spawn(jobs.echo, sent);
    await until(async () => (await manager.streams.info(bucket)).state.bytes > 5e6);
    await setting.broker.restart();
    const isRead = async () =>
      (await manager.consumers.list(bucket).next()).some(({ num_pending }) => num_pending > 20);
    await until(() => isRead().catch(() => false), 30_000);
    await setting.broker.restart();
    expect((await echoed).equals(sent)).to.equal(true);
  });

  it("rejects what is pending after outageTimeout, and works again when the broker is back", async () => {
    const work = await (await clusterAt(setting.address, { outageTimeout: 300 })).context("work");
    const stored = fails(work.spawn(jobs.square, 2), BrokerError, /has not answered for 300 ms.*outageTimeout/);
    await until(async () => (await work.stats()).queued === 1);
    await setting.broker.stop();
    await stored;
    await fails(work.spawn(jobs.square, 3), BrokerError, /has not answered for 300 ms/);
    await setting.broker.start();
    await serve();
    expect(await work.spawn(jobs.square, 4)).to.equal(16);
  });

  it("counts no time towards outageTimeout in which its own process is paused", async () => {
    const main = async (cluster, jobs, servers) => {
      const { connect } = await import("millrace/nats");
      await cluster.close();
      const own = await connect({ servers, outageTimeout: 3000, reconnectTimeWait: 50, reconnectJitter: 0 });
      const work = await own.context("work");
      console.log("open");
      await new Promise((resolve) => process.once("SIGUSR2", resolve) && setTimeout(resolve, 60_000));
      const square = work.spawn(jobs.square, 2);
      setTimeout(() => console.log("waiting"), 100);
      console.log("gave", await square);
      process.exit();
    };
    const program = await startProgram(setting.address, main, setting.address).printed(/open/);
    await setting.broker.stop();
    program.child.kill("SIGUSR2");
    await program.printed(/waiting/);
    program.child.kill("SIGSTOP");
    await Promise.all([setting.broker.start().then(() => serve()), sleep(3500)]);
    program.child.kill("SIGCONT");
    await program.printed(/gave 4/);
  });

  it("rejects a task that the broker has lost, and makes the streams again", async () => {
    const work = await setting.cluster.context("work", { retention: 2000 });
    const lost = fails(work.spawn(jobs.square, 2), BrokerError, /"jobs.square" is gone.*Spawn it again/);
    await until(async () => (await work.stats()).queued === 1);
    await setting.broker.wipe();
    await lost;
    await serve();
    await setting.broker.wipe();
    expect(await work.spawn(jobs.square, 3)).to.equal(9);
  });

  it("warns when no server is there, and rejects a task that outlasts the retention", async () => {
    const caller = startProgram(setting.address, async (cluster, jobs) => {
      const work = await cluster.context("work", { retention: 7000 });
      console.log(await work.spawn(jobs.square, 2).catch((error) => error.message));
      await cluster.close();
    });
    expect(await caller.ended).to.equal(0);
    expect(caller.output).to.match(/no server asks for them. Start one.*longer than the retention \(7000 ms\)/s);
  });

  it("keeps nothing of a caller that has died", async () => {
    await setting.cluster.context("work", { retention: 3000 });
    await serve();
    const main = async (cluster, jobs, journal, gate) => {
      const work = await cluster.context("work");
      work.spawn(jobs.killThread, `${journal}-other`).catch(() => {});
      await new Promise((resolve) => work.spawn(jobs.pid).then(resolve));
      work.spawn(jobs.block, journal, gate);
      work.spawn(jobs.echo, Buffer.alloc(2e6));
      work.spawn(jobs.echo, 1);
    };
    const caller = startProgram(setting.address, main, journal.path, journal.gate);
    const { manager, count } = setting.raw;
    await until(async () => journal.lines().length > 0 && (await count("MILLRACE_TASKS_work")) >= 3);
    await until(async () => (await count("OBJ_millrace_context_work").catch(() => 0)) > 0);
    await caller.kill();
    journal.open();
    await until(async () => (await count("MILLRACE_RESULTS_work")) > 0);
    const leftovers = async () =>
      (await manager.streams.list().next()).map(({ config, state }) => [
        config.name,
        state.messages,
        state.consumer_count,
      ]);
    await until(async () => (await leftovers()).every(([, messages]) => messages === 0));
    await until(async () => (await manager.consumers.list("MILLRACE_RESULTS_work").next()).length === 0);
    expect((await leftovers()).map(([name]) => name)).to.include("OBJ_millrace_context_work");
  });

  it("keeps nothing of a caller that has closed", async () => {
    const work = await setting.cluster.context("work");
    await serve();
    await work.map(range(100), jobs.square);
    await setting.cluster.close();
    expect(await setting.cluster.closed).to.equal(undefined);
    const { state } = await setting.raw.manager.streams.info("MILLRACE_RESULTS_work");
    expect(state.consumer_count).to.equal(0);
  });
});
