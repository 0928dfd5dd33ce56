import { expect } from "chai";
import { run } from "../../support/child.js";

describe("under --frozen-intrinsics", () => {
  it("nurseries, errors, imports, deadlock reports and schedulers all work", async () => {
    const { stdout, stderr } = await run(process.execPath, ["--frozen-intrinsics", "test/fixtures/frozen.js"]);
    expect(stdout, stderr).not.to.equal("");
    expect(JSON.parse(stdout)).to.deep.equal({
      misread: [],
      nursery: ["RangeError", 1, true],
      collect: [{ toString: 1, constructor: 2 }],
      imported: "object",
      broken: true,
      refused: "DataCloneError",
      timeout: "TimeoutError",
      aborted: "AbortError",
      mutex: "held",
      deadlock: true,
      scheduler: "task",
      died: "WorkerDiedError",
    });
  });
});
