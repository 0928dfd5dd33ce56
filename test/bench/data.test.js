import { rejects } from "node:assert";
import { threadId } from "node:worker_threads";
import { expect } from "chai";
import { Parallel, tasks } from "millrace";
import { firstAnswers } from "../../dist/bench/data/drivers.js";
import { resultCalls, resultOf } from "../../dist/bench/data/large-result.js";
import { onEveryThread } from "../../dist/bench/data/meeting.js";
import { checkWrites, operationsOf, perform, records, userOf } from "../../dist/bench/data/records.js";
import { expectedChecksum } from "../../dist/bench/plan/checksum.js";
import { sumOfMarks } from "./support.js";

const SIZE = 1100;
const OPERATIONS = operationsOf({ first: 0, end: SIZE }, SIZE);

describe("bench: data for threads", () => {
  it("gives each thread of a pool exactly one job", async () => {
    const { meetAndName } = tasks(new URL("./fixtures/meeting-jobs.js", import.meta.url));
    const pool = new Parallel("meeting", { min: 4, max: 4 });
    try {
      const ids = await Promise.all(onEveryThread(4, 0, (meeting) => pool.spawn(meetAndName, meeting)));
      expect(new Set([threadId, ...ids]).size).to.equal(5);
    } finally {
      await pool.close();
    }
  });

  it("scatters the look-ups over the whole table", () => {
    const { ids } = OPERATIONS;
    expect(new Set(ids).size).to.be.above(SIZE / 2);
    expect(ids.filter((id, index) => id > ids[index - 1]).length).to.be.within(0.4 * SIZE, 0.6 * SIZE);
  });

  it("notices a record that is missing, or is another key's", () => {
    const table = new Map(records(SIZE));
    const [key, id] = [OPERATIONS.keys[5], OPERATIONS.ids[5]];
    expect(perform(table, OPERATIONS)).to.equal(sumOfMarks(SIZE));
    expect(perform(table.set(key, userOf(id + 1)), OPERATIONS)).to.be.below(sumOfMarks(SIZE));
    table.delete(key);
    expect(perform(table, OPERATIONS)).to.be.below(sumOfMarks(SIZE));
  });

  it("writes once in ten operations, and notices a write that was lost", () => {
    const table = new Map(records(SIZE));
    const writes = [];
    const forgetful = { get: (key) => table.get(key), set: (key) => writes.push(key) };
    expect(perform(forgetful, OPERATIONS, 10)).to.equal(sumOfMarks(SIZE));
    expect(writes).to.have.length(SIZE / 10);
    expect(() => checkWrites(table, SIZE, 10)).to.throw("a write was lost");
    perform(table, OPERATIONS, 10);
    expect(() => checkWrites(table, SIZE, 10)).to.not.throw();
  });

  it("notices one thread that lacks the last record", async () => {
    const work = { kind: "table-start", threads: 4 };
    const answers = [SIZE - 1, SIZE - 1, undefined, SIZE - 1];
    const { checksum } = await firstAnswers(work, SIZE, async () => answers.pop());
    expect(checksum).to.not.equal(expectedChecksum(work, SIZE));
  });

  it("notices a large result that was cut short, or copied where it should have been moved", async () => {
    const moved = (buffer) => structuredClone(buffer, { transfer: [buffer] });
    expect(await resultCalls(async (mark) => moved(resultOf(mark)))(3)).to.eql({ checksum: sumOfMarks(3) });
    expect(await resultCalls(async (mark) => moved(resultOf(mark)).slice(0, 8))(3)).to.eql({ checksum: 0 });
    await rejects(resultCalls(async (mark) => resultOf(mark))(2), /not moved/);
  });
});
