import { expect } from "chai";
import { chosenCases } from "../../dist/bench/cli/cases.js";
import { parseOptions } from "../../dist/bench/cli/options.js";
import { UsageError } from "../../dist/bench/cli/usage-error.js";
import { threadOf } from "../../dist/bench/plan/work.js";

const casesFor = (line) => chosenCases(parseOptions(line.split(" ")));
const namesOf = (items) => items.map(({ name }) => name);

describe("bench: from flags to cases", () => {
  it("crosses the lists that it is given", () => {
    expect(namesOf(casesFor("one-to-one --capacity 0,unbounded --payload=string,bytes"))).to.eql([
      "one-to-one/0/string/await/across",
      "one-to-one/0/bytes/await/across",
      "one-to-one/unbounded/string/await/across",
      "one-to-one/unbounded/bytes/await/across",
    ]);
  });

  it("leaves out blocking within one thread, which could never end", () => {
    const cases = casesFor("select --capacity all --payload all --form all --placement all");
    expect(cases).to.have.length(5 * 4 * 3);
    expect(namesOf(cases).filter((name) => name.endsWith("blocking/within"))).to.eql([]);
  });

  it("puts every scenario beside postMessage, and beside the rest only with --peers", () => {
    for (const { entrants } of casesFor("--runs 1")) {
      expect([...new Set(entrants.map(({ contender }) => contender))]).to.eql(["millrace", "postMessage"]);
    }
    const [{ entrants }] = casesFor("spawn --peers");
    expect(namesOf(entrants)).to.eql(["millrace", "postMessage", "Go", "Comlink", "piscina", "tinypool"]);
  });

  it("uses every thread, and keeps senders and receivers on different ones", () => {
    for (const threads of [1, 2, 3, 5, 8, 64]) {
      for (const { entrants } of casesFor(`one-to-one many-to-one many-to-many --form all --threads ${threads}`)) {
        const { work } = entrants[0];
        const used = (side, length) => new Set(Array.from({ length }, (_, index) => threadOf(work, side, index)));
        const all = [...used("sender", work.senders), ...used("receiver", work.receivers)];
        expect(all).to.have.members([...Array(work.threads).keys()]);
        if (work.form === "blocking") expect(all).to.have.length(work.senders + work.receivers);
      }
    }
  });

  it("runs the named rows of --targets alone, each with the rivals that its goals name", () => {
    expect(namesOf(casesFor("--targets await idle"))).to.eql(["await", "idle"]);
    for (const { entrants, goals } of casesFor("--targets")) {
      expect(namesOf(entrants)).to.eql(["millrace", ...goals.flatMap(({ over }) => over ?? [])]);
    }
  });

  it("does not take a scenario after --html for its file", () => {
    expect(parseOptions(["--html", "spawn"])).to.deep.include({ html: "millrace-bench.html", names: ["spawn"] });
    expect(parseOptions(["--html", "out.html", "--json"])).to.deep.include({ html: "out.html", json: "-", names: [] });
  });

  it("reads large counts as programmers write them", () => {
    for (const text of ["1000000", "1_000_000", "1e6"])
      expect(parseOptions(["--messages", text]).messages).to.equal(1e6);
  });

  for (const [line, message] of [
    ["--fast", 'unknown flag "--fast"'],
    ["constructor", 'unknown scenario "constructor"; there are sequential,'],
    ["--targets one-to-one", 'unknown row "one-to-one"'],
    ["--capacity -1", "--capacity takes a whole number"],
    ["--capacity 1.5", 'not "1.5"'],
    ["--capacity 1,", 'not ""'],
    ["--messages 0", "--messages takes a whole number from 1"],
    ["--messages --json", "--messages needs a value"],
    ["--compare", "--compare needs a value"],
    ["--payload xml", "--payload takes number, string, object, bytes or all"],
    ["--peers=yes", "--peers takes no value"],
    ["sequential --capacity 0", "needs a capacity of 1 or more"],
    ["ping-pong --form blocking --placement within", "cannot block within one thread"],
    ["--targets skynet --messages 10", "the rows of --targets are fixed"],
    ["--in-process millrace", "needs the name of one scenario"],
    ["--targets await --in-process Go", 'takes "millrace" or "postMessage"'],
  ]) {
    it(`refuses ${line}`, () => {
      expect(() => casesFor(line)).to.throw(UsageError, message);
    });
  }
});
