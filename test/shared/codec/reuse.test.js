import { expect } from "chai";
import { Channel } from "millrace";
import { resultOf } from "../../support/child.js";

/** With this flag, a collection has freed its dead buffers by the time that it returns. */
const FLAGS = ["--expose-gc", "--no-concurrent-array-buffer-sweeping"];

/** These declare a test only where the host has what it is about. The host tests run this file on every later Node. */
const withGlibc = process.report.getReport().header.glibcVersionRuntime ? it : () => {};
const withTransfer = ArrayBuffer.prototype.transfer ? it : () => {};

describe("the memory of large values", () => {
  withGlibc("is kept by glibc for the next buffers", async () => {
    const main = () => {
      const channel = new Channel(1);
      const bytes = new Uint8Array(2 ** 20);
      const faultsIn = (rounds) => {
        const before = process.resourceUsage().minorPageFault;
        for (let round = 0; round < rounds; round++) {
          Array.from({ length: 16 }, () => channel.trySend(bytes) && channel.receiveSync());
          gc();
        }
        return process.resourceUsage().minorPageFault - before;
      };
      faultsIn(4);
      return faultsIn(16) / 256;
    };
    // A buffer in fresh memory takes 256 faults.
    expect(await resultOf(main, { flags: FLAGS })).to.be.below(32);
  });

  it("is freed without full collections, when buffers die young", async () => {
    const main = async () => {
      const profiler = new (await import("node:v8")).GCProfiler();
      const channel = new Channel(1);
      const bytes = new Uint8Array(2 ** 20);
      const copy = (count) => {
        for (let left = count; left > 0; left--) channel.trySend(bytes) && channel.receiveSync();
      };
      copy(64);
      gc();
      profiler.start();
      copy(2048);
      return profiler.stop().statistics.filter(({ gcType }) => gcType === "MarkSweepCompact").length;
    };
    expect(await resultOf(main, { flags: [...FLAGS, "--max-semi-space-size=2"] })).to.be.below(4);
  });

  withTransfer("is not left to the collector, when many strings are sent", async () => {
    const main = () => {
      const channel = new Channel(2);
      const lines = Array.from({ length: 1000 }, (_, id) => String(id).padEnd(1000));
      channel.sendSync(lines);
      gc();
      const before = process.memoryUsage().external;
      channel.sendSync(lines);
      return process.memoryUsage().external - before;
    };
    expect(await resultOf(main, { flags: FLAGS })).to.be.below(100_000);
  });

  it("is not held by the last match of a regular expression", () => {
    const text = "文字".repeat(100);
    new Channel(1).sendSync(text);
    expect(RegExp.input).not.to.equal(text);
  });
});
