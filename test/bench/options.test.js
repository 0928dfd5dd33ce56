import { readFileSync } from "node:fs";
import { expect } from "chai";
import { parseOptions } from "../../dist/bench/cli/options.js";
import { UsageError } from "../../dist/bench/cli/usage-error.js";
import { PROGRAMS } from "../../dist/bench/plan/programs.js";
import { isFloor, threadOf } from "../../dist/bench/plan/work.js";
import { casesFor, savedReport } from "./support.js";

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

  it("puts programs beside the pools and most else beside postMessage, and adds the rest only with --peers", () => {
    const special = { ndjson: ["Node", "piscina"], actor: ["Comlink"] };
    for (const { name, entrants } of casesFor("--runs 1")) {
      const rivals = name in PROGRAMS ? ["piscina", "tinypool"] : (special[name] ?? ["postMessage"]);
      const contenders = entrants.map(({ contender }) => contender).filter((contender) => !isFloor(contender));
      expect([...new Set(contenders)]).to.eql(["millrace", ...rivals]);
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
      expect(namesOf(entrants)).to.include.ordered.members(["millrace", ...goals.flatMap(({ over }) => over ?? [])]);
    }
  });

  it("gives no two rows one name, since a comparison matches them by it", () => {
    const names = namesOf(casesFor("--targets"));
    expect([...new Set(names)]).to.eql(names);
  });

  it("still has the rows and the rivals of a saved report, doing the same work", () => {
    for (const { name, contenders } of JSON.parse(readFileSync(savedReport("targets"), "utf8")).results) {
      const [{ entrants }] = casesFor(`--targets ${name}`);
      for (const { name, contender, work } of contenders) {
        const entrant = entrants.find((candidate) => candidate.name === name);
        // The number of threads follows the machine's cores.
        expect(entrant).to.eql({ name, contender, work: { ...work, threads: entrant.work.threads } });
      }
    }
  });

  it("puts contending senders on different threads", () => {
    for (const threads of [2, 3, 8]) {
      const [{ work }] = casesFor(`contended --threads ${threads}`)[0].entrants;
      for (const side of ["sender", "receiver"]) {
        expect(new Set([0, 1, 2, 3].map((index) => threadOf(work, side, index))).size).to.equal(Math.min(4, threads));
      }
    }
  });

  it("gives every pool the program's own number of threads, unless --threads sets another", () => {
    const threadsFor = (line) => casesFor(line).flatMap(({ entrants }) => entrants.map(({ work }) => work.threads));
    expect(threadsFor("rows server")).to.eql([1, 1, 1, 2, 2, 2]);
    expect(threadsFor("server --threads 5")).to.eql([5, 5, 5]);
  });

  it("keeps the rivals of a cold row, and drops its targets", () => {
    const [{ name, entrants, goals }] = casesFor("--targets await --cold");
    expect([name, namesOf(entrants), goals]).to.eql(["await/cold", ["millrace", "Go", "postMessage", "bare ring"], []]);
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
    ["spawn --cold --in-process millrace --runs 2", "only the first run of a process is cold"],
    ["--in-process millrace", "needs the name of one scenario"],
    ["--targets await --in-process Go", 'takes "millrace" or "postMessage" or "bare ring"'],
  ]) {
    it(`refuses ${line}`, () => {
      expect(() => casesFor(line)).to.throw(UsageError, message);
    });
  }
});
