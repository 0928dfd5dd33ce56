import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect } from "chai";
import { ClosedError, tasks } from "millrace";
import { BrokerError, connect } from "millrace/nats";
import { fails, until } from "../support/expect.js";
import { command, freePorts, JOBS, newFolder, startBroker, startServer } from "./support/processes.js";
import { cleanUp, closeLater, clusterAt, freshBroker, jobs, newJournal } from "./support/setting.js";

describe("a bad message", () => {
  const setting = freshBroker();

  it("runs nothing, is answered if it has a caller, and does not stop the server", async () => {
    const work = await setting.cluster.context("work");
    const server = await startServer(setting.address, "work");
    const journal = newJournal();
    const planted = join(newFolder(), "planted.js");
    writeFileSync(
      planted,
      `require("fs").writeFileSync(${JSON.stringify(journal.path)}, "ran\\n"); exports.f = () => 1;`,
    );
    const sound = { millrace: 1, kind: "task", caller: "me", module: "jobs", export: "note", attempts: 3 };
    const value = JSON.stringify([[1], { arguments: [2] }, ["array", journal.path, "ran"]]);
    const CASES = [
      [{ millrace: 2 }, value, /format 2.*Upgrade/],
      [{ millrace: "1" }, value, /malformed/],
      [{ kind: "result" }, value, /its kind is .*result/],
      [{ attempts: -1 }, value, /field attempts is -1/],
      [{ export: ["note"] }, value, /field export is an array/],
      [{ object: "../x" }, "", /field object/],
      [{ object: "nowhere" }, "", /gone from the broker's object store/],
      [{}, "", /cannot be read/],
      [{}, "[[9]]", /in place of an entry's number/],
      [{}, '["() => 1"]', /no list of arguments/],
      ...["constructor", "__proto__", "toString", "default", "hidden", "notAFunction", "() => 1", "note\n"].map(
        (name) => [{ export: name }, value, /has no task/],
      ),
      ...[planted, `file://${planted}`, "./jobs", "node:fs", "constructor"].map((module) => [
        { module, export: "f" },
        value,
        /has no task/,
      ]),
    ];
    const { client, manager, count } = setting.raw;
    const NO_CALLER = [
      "",
      "\u001b[2Jtext",
      "null",
      "[]",
      '{"millrace":1}',
      JSON.stringify({ ...sound, id: "a", caller: ">" }),
    ];
    for (const text of NO_CALLER) await client.publish("millrace.tasks.work", text);
    for (const [index, [fields, body, expected]] of CASES.entries()) {
      await client.publish(
        "millrace.tasks.work",
        `${JSON.stringify({ ...sound, id: `t${index}`, ...fields })}\n${body}`,
      );
      await until(async () => (await count("MILLRACE_RESULTS_work")) === index + 1);
      const [envelope, error] = (await manager.streams.getMessage("MILLRACE_RESULTS_work", { seq: index + 1 }))
        .string()
        .split("\n");
      expect(JSON.parse(envelope)).to.deep.equal({ millrace: 1, kind: "result", id: `t${index}`, ok: false });
      expect(JSON.parse(error)[1][2].message).to.match(expected);
    }
    expect(journal.lines()).to.deep.equal([]);
    await fails(work.spawn(tasks("/other.js").f), TypeError, /no task "f" in a module "other". It runs jobs\./);
    await client.publish("millrace.tasks.work", `${JSON.stringify({ ...sound, id: "sound" })}\n${value}`);
    await until(async () => (await count("MILLRACE_TASKS_work")) === 0);
    expect(journal.lines()).to.deep.equal(["ran"]);
    expect(server.output.match(/Dropped message \d+/g)).to.have.length(NO_CALLER.length);
    expect(server.output).to.not.include("\u001b");
  });

  it("is an error for one receive of a channel, and is kept if a newer reader could read it", async () => {
    const events = await setting.cluster.channel("events", 8);
    const { client, count } = setting.raw;
    await client.publish("millrace.channel.events", "garbage");
    await client.publish("millrace.channel.events", '{"millrace":2,"id":"a"}\n…');
    await events.send("sound");
    expect(Buffer.from((await fails(events.receive(), BrokerError, /malformed/)).bytes).toString()).to.equal("garbage");
    await fails(events.receive(), BrokerError, /format 2.*Upgrade/);
    expect([await events.receive(), await count("MILLRACE_CHANNEL_events")]).to.deep.equal(["sound", 1]);
  });

  it("cannot come of a name, which is refused unless it is one token", async () => {
    const { cluster, raw } = setting;
    for (const name of ["a.b", "*", ">", "a b", "a\n", "", "ü", "a/b", "x".repeat(65), 5, undefined]) {
      await fails(cluster.context(name), TypeError, /name must be 1 to 64 ASCII letters/);
      await fails(cluster.channel(name, 1), TypeError, /name must be/);
      await fails(cluster.serve(name, { modules: [JOBS] }), TypeError, /name must be/);
    }
    expect(await raw.manager.streams.names().next()).to.deep.equal([]);
    const longest = `A-_9${"x".repeat(60)}`;
    await cluster.serve(longest, { modules: [JOBS], threads: 1 });
    const context = await cluster.context(longest);
    expect(await context.spawn({ name: "a.b > *" }, jobs.bytes, 2e6)).to.have.length(2e6);
  });
});

describe("connecting", () => {
  const SECRET = "s3cr3t-w0rd";
  afterEach(cleanUp);

  /** Checks the error of both the library and the command. */
  async function refused(address, options, env, expected) {
    const error = await fails(connect({ servers: address, ...options }), BrokerError, expected);
    const server = command(["--nats", address, "--context", "work", JOBS], { env });
    expect(await server.ended).to.equal(1);
    expect(server.output).to.match(expected);
    expect(inspect(error, { depth: null, showHidden: true }) + server.output).to.not.include(SECRET);
  }

  it("says when there is no broker, or something else answers", async function () {
    this.timeout(15_000);
    const [port] = await freePorts(1);
    await refused(`nats://me:${SECRET}@127.0.0.1:${port}`, {}, {}, /Could not connect.*127.0.0.1.*nats-server -js/);
    await refused(`nats://me:${SECRET}@127.0.0.1:no-port`, {}, {}, /Could not connect/);
    const sockets = [];
    const silent = createServer((socket) => sockets.push(socket.on("error", () => {}))).listen(port, "127.0.0.1");
    await once(silent, "listening");
    closeLater({ close: () => [silent.close(), sockets.map((socket) => socket.destroy())] });
    await refused(`127.0.0.1:${port}`, { token: SECRET }, { NATS_TOKEN: SECRET }, /Could not connect.*timeout/);
  });

  it("says when JetStream is off, for the broker or for the account", async function () {
    this.timeout(10_000);
    await refused((await startBroker({ jetstream: false })).address, {}, {}, /JetStream turned off.*nats-server -js/);
    const { address } = await startBroker({
      config: `accounts { A { users: [{ user: me, password: "${SECRET}" }] } }`,
    });
    await refused(`me:${SECRET}@${address}`, {}, {}, /JetStream turned off.*this account/);
  });

  it("says when the credentials are wrong, and takes the right ones", async function () {
    this.timeout(15_000);
    const { address } = await startBroker({ config: 'authorization { user: me, password: "r:g@t" }' });
    const WRONG = /refused the credentials/;
    await refused(address, {}, {}, WRONG);
    await refused(address, { user: "me", pass: SECRET }, { NATS_USER: "me", NATS_PASSWORD: SECRET }, WRONG);
    await refused(`nats://${SECRET}@${address}`, {}, {}, WRONG);
    await fails(connect(`nats://${SECRET}@${address}`), TypeError, /but got a string$/);
    const server = await startServer(address, "work", { env: { NATS_USER: "me", NATS_PASSWORD: "r:g@t" } });
    const cluster = await clusterAt(`nats://me:r%3Ag%40t@${address}`);
    expect(await (await cluster.context("work")).spawn(jobs.square, 3)).to.equal(9);
    expect(server.output + inspect(cluster) + JSON.stringify(cluster)).to.not.match(/r(:|%3A)g/);
  });

  it("says when the user lacks a permission", async () => {
    const deny = (subject) => `permissions: { publish: { deny: ["${subject}"] } }`;
    const { address } = await startBroker({
      config: `authorization { users: [
        { user: a, password: a, ${deny("$JS.>")} }, { user: b, password: b, ${deny("millrace.tasks.>")} }
      ] }`,
    });
    await fails(connect({ servers: `a:a@${address}` }), BrokerError, /does not let this user.*Permissions Violation/);
    const work = await (await clusterAt(`b:b@${address}`)).context("work");
    await fails(work.spawn(jobs.pid), BrokerError, /Could not queue a task.*Permissions Violation/);
  });

  it("rejects what is pending, and ends a server, when the connection ends for good", async () => {
    const broker = await startBroker();
    const cluster = await clusterAt(broker.address, { reconnect: false });
    await cluster.serve("other", { modules: [JOBS], threads: 1 });
    const pending = [(await cluster.context("work")).spawn(jobs.pid), (await cluster.channel("events", 1)).receive()];
    const failures = Promise.all(pending.map((call) => fails(call, BrokerError, /has ended.*Connect again/)));
    await broker.stop();
    await failures;
    expect(await cluster.closed)
      .to.be.instanceOf(BrokerError)
      .and.not.instanceOf(ClosedError);
  });
});

describe("millrace serve", () => {
  afterEach(cleanUp);

  it("explains itself, and names what is wrong with its command line", async () => {
    const help = command(["--help"]);
    expect([await help.ended, help.output.split("\n")[0]]).to.deep.equal([
      0,
      "Usage: millrace serve --context NAME [flags] MODULE...",
    ]);
    const { address } = await startBroker();
    const broken = join(newFolder(), "broken.mjs");
    writeFileSync(broken, 'throw new Error("no database");');
    const work = ["--nats", address, "--context", "work"];
    for (const [args, expected] of [
      [["--nats", address, JOBS], /--context is missing/],
      [work, /no task module/],
      [[...work, "--thread", "2", JOBS], /unknown flag "--thread"/],
      [[...work, "--threads", "two", JOBS], /--threads takes a whole number, but got "two"/],
      [[...work, "--threads", "--lease", JOBS], /--threads needs a value/],
      [[...work, "--context", "a.\u001b[2J", JOBS], /name must be.*"a.\\u001b\[2J"/],
      [[...work, "--creds", "missing.creds", JOBS], /--creds cannot be read \(ENOENT\)/],
      [[...work, "missing.js"], /missing\.js/],
      [[...work, broken], /no database.*broken\.mjs:1/s],
    ]) {
      const server = command(args);
      expect(await server.ended, server.output).to.equal(2);
      expect(server.output).to.match(expected);
    }
  });
});
