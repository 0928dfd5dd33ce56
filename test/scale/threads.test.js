import { expect } from "chai";
import { resultOf, run } from "../support/child.js";

describe("a thread that dies", () => {
  it("at 60 random instants under traffic hangs, tears, repeats and leaks nothing", async function () {
    this.timeout(60_000);
    const { code, stdout, stderr } = await run(
      process.execPath,
      ["--expose-gc", "test/stress/main.js", "--kills", "60", "--seed", "6"],
      {
        deadline: 55_000,
      },
    );
    expect(code, stdout + stderr).to.equal(0);
    expect(Number(/(\d+) kills/.exec(stdout)[1])).to.be.at.least(60);
  });
});

describe("nursery", () => {
  it("leaves no thread, file descriptor or heap memory after 100 with threads of their own", async function () {
    this.timeout(60_000);
    const main = async () => {
      const { readdirSync } = await import("node:fs");
      const count = (folder) => (process.platform === "linux" ? readdirSync(`/proc/self/${folder}`).length : 0);
      const outer = new Parallel("outer", { min: 1, max: 4 });
      const round = () => nursery({ threads: 1 }, (n) => n.spawn(() => new Channel(8).trySend({ some: "value" })));
      const measure = async () => {
        for (let i = 0; i < 4; i++) await sleep(5).then(() => gc());
        const { threads, heapBytesUsed } = runtimeStats();
        return { threads, heapBytesUsed, outer: outer.size, tasks: count("task"), files: count("fd") };
      };
      await Promise.all([round(), outer.spawn(() => {})]);
      const before = await measure();
      for (let i = 0; i < 25; i++) await Promise.all([round(), round(), round(), round()]);
      return [before, await measure()];
    };
    const [before, after] = await resultOf(main, { flags: ["--expose-gc"], deadline: 55_000 });
    expect(after).to.deep.equal(before).and.include({ outer: 1, threads: 1 });
  });
});
