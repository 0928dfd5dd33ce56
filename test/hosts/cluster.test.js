import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { Process, startBroker, stopAll } from "../cluster/support/processes.js";
import { root, run } from "../support/child.js";
import { project } from "./support/project.js";
import { NODE_VERSIONS, node, outputOf } from "./support/tools.js";

const CLI = "node_modules/millrace/dist/cli.js";
const ENDS = [NODE_VERSIONS[0], NODE_VERSIONS.at(-1)];

async function projectWithClients(files) {
  const cwd = await project(files);
  symlinkSync(join(root, "node_modules/@nats-io"), join(cwd, "node_modules/@nats-io"));
  return cwd;
}

describe("millrace/nats, from the tarball", () => {
  afterEach(stopAll);

  it("says what to install when the clients are missing", async () => {
    const cwd = await project({
      "main.js": 'import { connect } from "millrace/nats"; await connect();',
      "main.cjs": 'require("millrace/nats").connect();',
    });
    for (const args of [["main.js"], ["main.cjs"], [CLI, "serve", "--context", "work", "main.js"]]) {
      const { code, stderr } = await run(process.execPath, args, { cwd });
      expect(code).to.not.equal(0);
      expect(stderr).to.include("npm install @nats-io/transport-node @nats-io/jetstream @nats-io/obj");
    }
  });

  for (const [caller, server] of [ENDS, ENDS.toReversed()]) {
    it(`is written by Node ${caller} as the sample has it, and read and written back by Node ${server}`, async () => {
      const { address } = await startBroker();
      const cwd = await projectWithClients({
        "sample.js": readFileSync(join(root, "test/fixtures/nats-format-1.js"), "utf8"),
        "jobs.js": `import { deepStrictEqual } from "node:assert";
          import { sampleValue } from "./sample.js";
          export const check = (value) => (deepStrictEqual(value, sampleValue()), [value, process.versions.node]);`,
        "main.cjs": `const { deepStrictEqual } = require("node:assert");
          const { tasks } = require("millrace");
          const { connect } = require("millrace/nats");
          const { CHANNEL_MESSAGE, VALUE_BYTES, sampleValue } = require("./sample.js");
          (async () => {
            const cluster = await connect({ servers: "${address}" });
            const raw = await require("@nats-io/transport-node").connect({ servers: "${address}" });
            const manager = await require("@nats-io/jetstream").jetstreamManager(raw);
            const channel = await cluster.channel("values", 2);
            await raw.request("millrace.channel.values", CHANNEL_MESSAGE);
            await channel.send(sampleValue());
            const { data } = await manager.streams.getMessage("MILLRACE_CHANNEL_values", { seq: 2 });
            deepStrictEqual(Buffer.from(data.subarray(data.indexOf(10) + 1)), VALUE_BYTES);
            const work = await cluster.context("work");
            const [value, version] = await work.spawn(tasks("/jobs.js").check, await channel.receive());
            deepStrictEqual(value, sampleValue());
            console.log(version);
            await Promise.all([cluster.close(), raw.close()]);
          })();`,
      });
      const args = [CLI, "serve", "--nats", address, "--context", "work", "jobs.js"];
      await new Process(node(server), args, { cwd }).printed(/serving/);
      expect(await outputOf([node(caller), "main.cjs"], { cwd })).to.match(new RegExp(`^${server}\\.`));
    });
  }

  it("has types that check a task's arguments, for import and for require", async () => {
    const code = `import { type Task } from "millrace";
      import { BrokerError, connect, type RemoteChannel } from "millrace/nats";
      declare const resize: Task<[bytes: Uint8Array, width: number], Promise<string>>;
      export async function use(): Promise<[string, number, string]> {
        await using cluster = await connect({ servers: "a", tls: { ca: "b" }, replicas: 3 });
        const images = await cluster.context("images", { attempts: 2 });
        const events: RemoteChannel<number> = await cluster.channel<number>("events", 8);
        // @ts-expect-error
        images.spawn(resize, new Uint8Array(), "wide");
        // @ts-expect-error
        images.spawn(() => 1);
        // @ts-expect-error
        events.send("text");
        return [await images.spawn({ timeout: 1 }, resize, new Uint8Array(), 1), await events.receive(), new BrokerError().code];
      }`;
    const compilerOptions = { strict: true, noEmit: true, module: "nodenext", target: "es2022", types: [] };
    const cwd = await projectWithClients({
      "use.mts": code,
      "use.cts": code,
      "tsconfig.json": JSON.stringify({ compilerOptions }),
    });
    expect(await outputOf([process.execPath, join(root, "node_modules/typescript/bin/tsc")], { cwd })).to.equal("");
  });
});
