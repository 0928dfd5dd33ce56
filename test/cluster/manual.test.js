import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { NATS_SERVER } from "../../dist/bench/measure/broker.js";
import { root, run } from "../support/child.js";
import { newFolder, startServer } from "./support/processes.js";
import { freshBroker } from "./support/setting.js";

describe("the manual's page on clusters", () => {
  const setting = freshBroker();
  const page = readFileSync(join(root, "docs/cluster.md"), "utf8");
  const [jobs, ...programs] = [...page.matchAll(/^```js\n([\s\S]*?)^```/gm)].map(([, code]) => code);

  for (const code of programs) {
    const expected = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, line]) => line);
    it(`has an example that prints ${expected[0]}`, async () => {
      const cwd = newFolder();
      mkdirSync(join(cwd, "node_modules"));
      symlinkSync(root, join(cwd, "node_modules/millrace"), "junction");
      writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
      writeFileSync(join(cwd, "jobs.js"), jobs);
      writeFileSync(join(cwd, "main.js"), code.replace("127.0.0.1:4222", setting.address));
      await startServer(setting.address, "primes", { modules: ["./jobs.js"], cwd });
      const result = await run(process.execPath, ["main.js"], { cwd });
      expect(result).to.deep.equal({ code: 0, stdout: `${expected.join("\n")}\n`, stderr: "" });
    });
  }
});

describe("the example of a cluster", () => {
  it("counts the primes on both of its servers", async () => {
    const { code, stdout, stderr } = await run(process.execPath, ["examples/cluster.js"], { env: { NATS_SERVER } });
    expect([code, stderr]).to.deep.equal([0, ""]);
    expect(stdout).to.match(/^server A ran \d+ tasks\nserver B ran \d+ tasks\n348513 primes below 5000000$/m);
    expect(stdout).to.not.match(/ran 0 tasks/);
  });
});
