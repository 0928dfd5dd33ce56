import { rejects } from "node:assert";
import { expect } from "chai";
import { expectedChecksum } from "../../dist/bench/plan/checksum.js";
import { PROGRAMS } from "../../dist/bench/plan/programs.js";
import { compute, stamp } from "../../dist/bench/programs/jobs.js";
import { loadPool } from "../../dist/bench/programs/pools.js";
import { loadDriver } from "../../dist/bench/programs/program.js";
import { VALUES } from "../../dist/bench/programs/values.js";

/** Runs a program on a pool. Says whether its checksum is right, and rejects if its driver finds a fault itself. */
async function isRight(program, pool, count = 1) {
  const driver = await loadDriver(program);
  try {
    const { checksum } = await driver.run(pool, count);
    driver.verify?.();
    return checksum >>> 0 === expectedChecksum({ kind: "program", program }, count);
  } finally {
    driver.close?.();
  }
}

describe("bench: programs", () => {
  const SMALL_COUNTS = { server: 9, uneven: 3, memory: 2, moved: 3, shared: 3, "first-200": 3 };

  for (const [contender, programs] of Object.entries({
    millrace: Object.keys(PROGRAMS),
    piscina: ["uneven", "floats", "moved", "shared"],
    tinypool: ["uneven", "floats", "moved", "shared"],
  })) {
    it(`get the right results from ${contender}`, async () => {
      const pool = (await loadPool(contender))(1);
      try {
        for (const name of programs) expect(await isRight(name, pool, SMALL_COUNTS[name]), name).to.equal(true);
      } finally {
        await pool.close();
      }
    });
  }

  it("give a thread one job at a time where they limit its fibers", async () => {
    const pool = (await loadPool("millrace"))(1, PROGRAMS["behind-long-limited"].fibersPerThread);
    try {
      const order = [];
      // The first job waits for a file, and without the limit the second would pass it meanwhile.
      await Promise.all(["loadAndCompute", "echo"].map((job) => pool.call(job, 1).then(() => order.push(job))));
      expect(order).to.eql(["loadAndCompute", "echo"]);
    } finally {
      await pool.close();
    }
  });

  it("send objects of many shapes in varied", () => {
    const { value } = VALUES.varied();
    const shapesOf = (objects) => new Set(objects.map((object) => Object.keys(object).join())).size;
    expect(shapesOf(value)).to.equal(8);
    expect(shapesOf(value.map(({ needs }) => needs))).to.be.above(value.length / 2);
  });

  it("notice a wrong result of any job", async () => {
    const wrong = { call: async () => 12_345 };
    for (const name of [
      "server",
      "behind-long",
      "behind-long-limited",
      "uneven",
      "memory",
      "cold-start",
      "first-200",
    ]) {
      expect(await isRight(name, wrong), name).to.equal(false);
    }
  });

  it("notice results that reach the wrong callers", async () => {
    const swapped = { call: async (_job, effort) => compute(effort === 2 ? 40 : 2) };
    expect(await isRight("uneven", swapped, 2)).to.equal(false);
  });

  it("notice a wrong large value that is not the last", async () => {
    let calls = 0;
    const blankAtFirst = { call: async (_job, value) => (calls++ === 0 ? new Float64Array(value.length) : value) };
    expect(await isRight("floats", blankAtFirst, 2)).to.equal(false);
  });

  it("notice a single changed element of the last large value", async () => {
    const damaging = { call: async (_job, value) => value.with(77, -1) };
    await rejects(isRight("floats", damaging), /came back changed/);
  });

  it("notice a buffer that was copied, where it should have been moved or shared", async () => {
    const copying = { call: async (_job, buffer) => stamp(buffer.slice(0)) };
    await rejects(isRight("moved", copying), /not moved/);
    await rejects(isRight("shared", copying), /not shared/);
  });
});
