import { rejects } from "node:assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { beside } from "../../dist/bench/measure/neighbours.js";
import { sample } from "../../dist/bench/measure/sample.js";
import { TARGETS } from "../../dist/bench/plan/targets.js";
import { root } from "../support/child.js";
import { sumOfMarks } from "./support.js";

function isAlive(id) {
  try {
    return process.kill(id, 0);
  } catch {
    return false;
  }
}

describe("bench: neighbour processes", () => {
  it("run on every core during the action, and are gone after it", async () => {
    const ids = await beside("busy", async (started) => started.filter(isAlive));
    expect(ids).to.have.length(availableParallelism());
    expect(ids.filter(isAlive)).to.eql([]);
  });

  it("are there for the timed run of each row that names them", async () => {
    for (const [row, expected] of Object.entries({ neighbour: 1, "busy-machine": availableParallelism() })) {
      const [{ work }] = TARGETS.find(({ name }) => name === row).entrants;
      const children = () => process.getActiveResourcesInfo().filter((kind) => kind === "ProcessWrap").length;
      const run = async (count) => ({ wallMs: count, checksum: sumOfMarks(count), children: children() });
      expect((await sample({ run }, work, { durationMs: 10 })).children, row).to.be.at.least(expected);
    }
  });

  it("are gone after an action that fails", async () => {
    const failure = await beside("intermittent", (ids) => Promise.reject({ ids })).catch((error) => error);
    expect(failure.ids.map(isAlive)).to.eql([false]);
  });

  it("fail the run if one of them ends before it", async () => {
    const action = async ([id]) => {
      process.kill(id);
      while (isAlive(id)) await new Promise(setImmediate);
    };
    await rejects(beside("intermittent", action), /a neighbour process ended before the run did/);
  });

  it("end by themselves once their input closes, as it does when the command is killed", async () => {
    const child = spawn(process.execPath, [join(root, "dist/bench/measure/neighbour.js"), "0"], { timeout: 20_000 });
    await once(child.stdout, "data");
    child.stdin.end();
    expect(await once(child, "close")).to.eql([0, null]);
  });
});
