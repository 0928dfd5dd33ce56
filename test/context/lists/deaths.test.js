import { expect } from "chai";
import { resultOf } from "../../support/child.js";

const CLASSIC = { max: 2, fibersPerThread: 1 };

/** Runs a program of mortal.js. It finds its steps by the names of frames, so it must show that it has found some. */
async function expectToSurvive(name, ...args) {
  const deaths = await resultOf(async (url, name, args) => (await import(url))[name](...args), {
    args: [new URL("./mortal.js", import.meta.url), name, args],
    flags: ["--expose-gc"],
    deadline: 55_000,
  });
  expect(deaths).to.be.above(10);
}

describe("a death at each step of a list", function () {
  this.timeout(60_000);

  describe("on a thread that runs its items", () => {
    it("costs a map with settled one item at most, and names that", () =>
      expectToSurvive("killFibers", "map", { settled: true }, CLASSIC));

    it("leaves no gap in a mapStream", () => expectToSurvive("killFibers", "mapStream", {}, { max: 2 }));

    it("never lets a forEach with a timeout skip an item in silence", () =>
      expectToSurvive("killFibers", "forEach", { timeout: 600_000 }, { ...CLASSIC, maxQueue: 0 }));

    it("never gives a reduce a wrong total", async () => {
      for (const pool of [{ max: 2 }, CLASSIC]) await expectToSurvive("killFibers", "reduce", {}, pool);
    });
  });

  describe("on its caller's thread", () => {
    it("leaves nothing of a mapStream behind", () => expectToSurvive("killCallers", "mapStream", {}, { max: 2 }));

    it("ends the fibers of a reduce that wait for further items", () =>
      expectToSurvive("killCallers", "reduce", {}, { max: 2 }));
  });
});
