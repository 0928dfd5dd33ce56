import { rejects } from "node:assert";
import { writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { expect } from "chai";
import { filtering, slowItems, smoothing, trivialItems } from "../../dist/bench/lists/drivers.js";
import { digestOf, keptOf, readingsOf, summariesOf, unevenLists } from "../../dist/bench/lists/inputs.js";
import { double, exert, smooth, summarise } from "../../dist/bench/lists/jobs.js";
import { scratchFolder } from "./support.js";

const SIZE = 1000;

async function outcomeOf(driver) {
  driver.stage(SIZE);
  const outcome = await driver.run(SIZE);
  driver.verify?.();
  return outcome;
}

async function* streamOf(results) {
  yield* results;
}

describe("bench: lists", () => {
  const path = scratchFolder();

  it("notice results that are out of order or missing, in an array and in a stream", async () => {
    for (const give of [async (results) => results, streamOf]) {
      const checksumAfter = async (change) =>
        (await outcomeOf(trivialItems((items) => give(change(items.map(double)))))).checksum;
      expect(await checksumAfter((all) => all)).to.equal(SIZE);
      expect(await checksumAfter((all) => all.with(4, all[5]).with(5, all[4]))).to.equal(SIZE - 2);
      expect(await checksumAfter((all) => all.slice(0, -1))).to.equal(SIZE - 1);
    }
  });

  it("put eight neighbours of 250 ms at four places", () => {
    const firsts = unevenLists(100_000).map((efforts) => {
      const first = efforts.indexOf(250);
      expect(efforts.filter(Boolean))
        .to.eql(efforts.slice(first, first + 8))
        .and.have.length(8);
      return first;
    });
    expect(firsts.slice(0, 3)).to.eql([0, 49_996, 99_992]);
    expect(new Set(firsts).size).to.equal(4);
  });

  it("report the slowest place, and notice slow items that were skipped at one", async () => {
    let lists = 0;
    const { checksum, cost } = await outcomeOf(
      slowItems(async (efforts) => {
        if (++lists !== 2) return efforts.map(exert);
        await delay(200);
        return efforts.map((_, index) => index);
      }),
    );
    expect(checksum).to.equal(SIZE - 8);
    expect(cost).to.be.above(190e6);
  });

  it("write rows for 400 names, and notice one row that was left out", () => {
    const rows = 20_000;
    const bytes = Buffer.concat([...readingsOf(rows)]);
    writeFileSync(path("readings.txt"), bytes);
    const summariesFrom = (start) => summarise({ path: path("readings.txt"), start, end: bytes.length });
    expect(summariesFrom(0)).to.eql(summariesOf(rows)).and.have.property("size", 400);
    expect(digestOf(summariesFrom(0))).to.equal(digestOf(summariesOf(rows)));
    expect(digestOf(summariesFrom(bytes.indexOf("\n") + 1))).to.not.equal(digestOf(summariesOf(rows)));
  });

  it("notice a number that the last pass has not smoothed", async () => {
    const from = (start) =>
      smoothing(async (numbers, to, gain) =>
        smooth({ start: gain === 10 ? start : 0, end: to.length }, 0, numbers, to, gain),
      );
    expect(await outcomeOf(from(0))).to.eql({ checksum: SIZE });
    await rejects(outcomeOf(from(1)), /number 0 was not smoothed/);
  });

  it("keep about one number in ten, and notice those out of order", async () => {
    const after = (change) => filtering(async (numbers, limit) => [change(numbers.filter((value) => value > limit))]);
    expect(keptOf(10 * SIZE)).to.be.within(700, 1300);
    expect(await outcomeOf(after((kept) => kept))).to.eql({ checksum: keptOf(SIZE) });
    await rejects(outcomeOf(after((kept) => kept.reverse())), /was not kept/);
  });
});
