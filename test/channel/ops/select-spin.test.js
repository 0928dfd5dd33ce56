import { expect } from "chai";
import { fails, range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

describe("a select of nine cases", () => {
  /** Says whether it spins, in a copy of the runtime where `constant` is 100 and every far end seems busy. */
  async function spinsWith(constant) {
    const inner = await importInternals(
      [`^var ${constant} = 8;`, `var ${constant} = 100;`],
      [/^function farEndIsBusy\(.*\{$/, "$& return true;"],
      [/^function spinOn\(.*\{$/, "$& spinOn.called = true;"],
    );
    inner.configure({ maxHeapBytes: 2 ** 20 });
    await inner.select([...range(9).map(() => new inner.Channel(1)), inner.after(0)]);
    return inner.spinOn.called === true;
  }

  it("spins or not by a limit of its own, and not by how many cases a message lists", async () => {
    expect([await spinsWith("MOST_SPINNING_CASES"), await spinsWith("LISTED_CASES")]).to.deep.equal([true, false]);
  });

  it("is never tested on a copy that an edit has missed", async () => {
    await fails(spinsWith("RENAMED_CASES"), Error, /RENAMED_CASES.* has 0 matches/);
  });
});
