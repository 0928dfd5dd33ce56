import { expect } from "chai";
import { run } from "../support/child.js";

async function outputOf(name) {
  const { code, stdout, stderr } = await run(process.execPath, [`examples/${name}.js`]);
  expect([code, stderr]).to.deep.equal([0, ""]);
  return stdout;
}

describe("the examples", () => {
  it("sum prints 523776", async () => expect(await outputOf("sum")).to.equal("523776\n"));

  it("pipeline hashes every line", async () => {
    const { createHash } = await import("node:crypto");
    const digests = Array.from(
      { length: 10_000 },
      (_, i) => `${createHash("sha256").update(`line ${i}`).digest("hex")} ${i}`,
    );
    const [lowest, index] = digests.sort()[0].split(" ");
    expect(await outputOf("pipeline")).to.equal(
      `10000 digests; the lowest is ${lowest.slice(0, 8)}, of "line ${index}"\n`,
    );
  });

  it("request-reply gets one answer and one time-out", async () => {
    expect(await outputOf("request-reply")).to.equal("144\ntimed out\n");
  });

  it("sieve finds the first hundred primes", async () => {
    const primes = (await outputOf("sieve")).split(" ").map(Number);
    expect([primes.length, primes.at(-1), primes.reduce((a, b) => a + b)]).to.deep.equal([100, 541, 24_133]);
  });

  it("collect counts the primes below a million", async () => {
    expect(await outputOf("collect")).to.match(/^11734( \+ \d+){7} = 78498\n$/);
  });
});
