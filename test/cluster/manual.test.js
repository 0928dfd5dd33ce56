import { expect } from "chai";
import { NATS_SERVER } from "../../dist/bench/measure/broker.js";
import { run } from "../support/child.js";
import { examplesOf, expectToPrint, projectWithExamples } from "../support/manual.js";
import { startServer } from "./support/processes.js";
import { freshBroker } from "./support/setting.js";

/** Each page says to serve one context, with the module that it shows. */
const PAGES = {
  "docs/cluster.md": { context: "primes", module: "./jobs.js" },
  "docs/api/nats.md": { context: "math", module: "./jobs.ts" },
};

for (const [page, { context, module }] of Object.entries(PAGES)) {
  describe(`the examples of ${page}`, () => {
    const setting = freshBroker();
    const examples = examplesOf(page);
    const files = examples.filter(({ prints }) => !prints);

    for (const example of examples.filter(({ prints }) => prints)) {
      it(`print what they say under "${example.heading}"`, async () => {
        const code = example.code.replace("127.0.0.1:4222", setting.address);
        const cwd = projectWithExamples([...files, { ...example, code }]);
        if (code.includes(`"${context}"`)) await startServer(setting.address, context, { modules: [module], cwd });
        await expectToPrint(cwd, example);
      });
    }
  });
}

describe("the example of a cluster", () => {
  it("counts the primes on both of its servers", async () => {
    const { code, stdout, stderr } = await run(process.execPath, ["examples/cluster.js"], { env: { NATS_SERVER } });
    expect([code, stderr]).to.deep.equal([0, ""]);
    expect(stdout).to.match(/^server A ran \d+ tasks\nserver B ran \d+ tasks\n348513 primes below 5000000$/m);
    expect(stdout).to.not.match(/ran 0 tasks/);
  });
});
