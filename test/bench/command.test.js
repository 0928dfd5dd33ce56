import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { SCENARIOS } from "../../dist/bench/plan/scenarios.js";
import { root, run } from "../support/child.js";
import { savedReport, scratchFolder, sumOfMarks } from "./support.js";

const cli = join(root, "dist/cli.js");

/** One turn each, with next to no warm-up. */
const BRIEFLY = ["--runs", "1", "--duration", "1"];

function bench(args, options) {
  return run(process.execPath, [cli, "bench", ...BRIEFLY, ...args], options);
}

async function reportOf(args) {
  const { code, stdout, stderr } = await bench([...args, "--json"]);
  expect(code, stdout + stderr).to.equal(0);
  return JSON.parse(stdout);
}

describe("millrace bench", () => {
  const path = scratchFolder();
  const read = (name) => readFileSync(path(name), "utf8");

  it("lists every scenario in its help", async () => {
    const { code, stdout } = await bench(["--help"]);
    expect(code).to.equal(0);
    for (const name of Object.keys(SCENARIOS)) expect(stdout).to.contain(`\n  ${name} `);
  });

  it("answers a bad flag or file with one line and code 2, before it runs anything", async () => {
    const mistakes = [
      [["--no\nsuch"], "unknown flag"],
      [["--compare", path("absent.json")], "cannot be read: no such file"],
      [["--html", path("absent/page.html")], "cannot be written: no such file or folder"],
      [["--cold", "--compare", savedReport("targets")], "holds warm runs, which cannot be compared with cold ones"],
      [["--svg", path()], "cannot be written: it is a folder"],
    ];
    for (const [args, message] of mistakes) {
      const { code, stdout, stderr } = await bench(args);
      expect({ code, stdout }).to.eql({ code: 2, stdout: "" });
      expect(stderr)
        .to.match(/^millrace: [^\n]+\n$/)
        .and.contain(message);
    }
  });

  it("writes versioned JSON, compares a later run with it, and draws that run", async () => {
    const args = ["ping-pong", "--capacity", "1", "--messages", "50"];
    const report = await reportOf(args);
    expect(report.version).to.equal(1);
    const [{ contenders }] = report.results;
    expect(contenders.map(({ name }) => name)).to.eql(["millrace", "postMessage", "bare call"]);
    for (const { figures } of contenders) {
      expect(figures.runs[0]).to.include({ count: 50, checksum: sumOfMarks(50) });
      expect(figures.latencyNs.p50).to.be.within(1, figures.latencyNs.p99);
    }

    writeFileSync(path("old.json"), JSON.stringify(report));
    const later = await bench([...args, "--compare", "old.json", "--html", "--svg"], { cwd: path() });
    expect(later).to.include({ code: 0, stderr: "" });
    expect(later.stdout).to.match(/CPU\/round trip +p50 +p99/);
    expect(later.stdout).to.match(/ping-pong\/1\/number\/await\/across +postMessage .* [+-][\d.]+%/);
    expect(read("millrace-bench.html"))
      .to.contain("<svg")
      .and.contain("<h2>Changes")
      .and.not.match(/<script|src=/);
    expect(read("millrace-bench.svg"))
      .to.match(/^<svg xmlns=/)
      .and.contain(">postMessage<");
  });

  it("compares with the files that the first release saved", async () => {
    const [scenarios, targets] = await Promise.all([
      reportOf(["ping-pong", "--capacity", "1", "--messages", "50", "--compare", savedReport("scenarios")]),
      reportOf(["--targets", "import", "--compare", savedReport("targets")]),
    ]);
    for (const [kind, { comparison }] of Object.entries({ scenarios, targets })) {
      const { results } = JSON.parse(readFileSync(savedReport(kind), "utf8"));
      const { contenders } = results.find(({ name }) => name === comparison.changes[0].name);
      expect(comparison.unmatched).to.eql([]);
      expect(comparison.changes.map(({ contender, before }) => [contender, before.perSecond])).to.eql(
        contenders.map(({ name, figures }) => [name, figures.perSecond.median]),
      );
    }
  });

  it("gives a verdict on each row of --targets that it is asked for", async () => {
    const { results } = await reportOf(["--targets", "import", "idle", "trickle"]);
    expect(results.map(({ name }) => name)).to.eql(["import", "idle", "trickle"]);
    for (const [{ value, under, met }] of results.map(({ targets }) => targets)) expect(met).to.equal(value < under);
  });

  it("runs a program beside both pools and its floor, and judges it by its gauge in every kind of report", async () => {
    const files = ["--html", path("page.html"), "--markdown", path("tables.md")];
    const [{ contenders, targets }] = (await reportOf(["--targets", "cold-start", ...files])).results;
    expect(contenders.map(({ name }) => name)).to.eql(["millrace", "piscina", "tinypool", "bare call"]);
    // The process was running before its first run began.
    for (const { figures } of contenders) expect(figures.cost.median).to.be.above(figures.wallNs);
    const [ours, theirs] = contenders.map(({ figures }) => figures.cost.median);
    expect(targets[0]).to.include({ measure: "launch", over: "piscina", value: theirs / ours });
    expect(read("page.html")).to.contain("Bars: time since launch").and.contain(">time since launch</th>");
    expect(read("tables.md")).to.match(/^\| `cold-start` \|( [\d.]+ m?s \|){3} [\d.]+× \|/m);
  });

  it("runs the remote rows on a broker of their own, and leaves no file behind", async () => {
    mkdirSync(path("brokers"));
    const args = ["--targets", "remote", "remote-cpu", "--duration", "5", "--json"];
    const { code, stdout, stderr } = await bench(args, { env: { TMPDIR: path("brokers") } });
    expect(code, stdout + stderr).to.equal(0);
    const [small, heavy] = JSON.parse(stdout).results;
    expect(small.contenders.map(({ figures }) => figures.runs[0].checksum)).to.eql(Array(2).fill(sumOfMarks(2000)));
    expect(heavy.contenders.map(({ work, figures }) => [work.servers, figures.runs[0].count])).to.eql([
      [2, 2],
      [1, 2],
    ]);
    expect(readdirSync(path("brokers"))).to.eql([]);
  });

  it("names the broker as missing where there is none", async () => {
    const { stdout } = await bench(["--targets", "remote", "--json"], { env: { NATS_SERVER: path("nowhere") } });
    expect(JSON.parse(stdout).results[0].contenders.map(({ missing }) => missing)).to.eql(
      Array(2).fill("not installed (no nats-server on the PATH)"),
    );
  });

  it("judges peak memory beside a file a tenth the size, and leaves no file behind", async () => {
    mkdirSync(path("temporary"));
    const env = { TMPDIR: path("temporary"), TEMP: path("temporary") };
    const files = ["--json", path("peak.json"), "--markdown", path("peak.md")];
    const { code, stdout } = await bench(["--targets", "ndjson-memory", ...files], { env });
    expect(code, stdout).to.equal(0);
    const [{ contenders, targets }] = JSON.parse(read("peak.json")).results;
    expect(contenders.map(({ figures }) => figures.runs[0].count)).to.eql([16_000, 1600]);
    const [long, short] = contenders.map(({ figures }) => figures.peakBytes);
    expect(targets[0]).to.include({ measure: "cost", atMost: 1.2, value: long / short });
    expect(read("peak.md")).to.match(/^\| `ndjson-memory` \| [\d.]+ MiB \| short file, [\d.]+ MiB \|/m);
    expect(readdirSync(path("temporary"))).to.eql([]);
  });

  it("judges the rows about lists by their own figures, and leaves no file behind", async () => {
    mkdirSync(path("lists"));
    const env = { TMPDIR: path("lists"), TEMP: path("lists") };
    const { code, stdout } = await bench(["--targets", "slow-map", "aggregate-memory", "--json"], { env });
    expect(code, stdout).to.equal(0);
    const { results } = JSON.parse(stdout);
    const summaryOf = ({ name, figures }) => `${name} ${figures.runs[0].count} ${figures.cost.gauge}`;
    expect(results.map(({ contenders }) => contenders.map(summaryOf))).to.eql([
      ["millrace 400 slowest", "perfect split 400 slowest"],
      ["millrace 960000 peak", "short file 320000 peak"],
    ]);
    for (const { name, targets } of results) expect(targets[0].value, name).to.be.above(0);
    expect(readdirSync(path("lists"))).to.eql([]);
  });

  it("runs the rows about data for threads on small tables, and judges each by its own figure", async () => {
    const rows = ["ready", "memory", "get", "readers", "writers", "fill", "size"].map((name) => `table-${name}`);
    const { results } = await reportOf(["--targets", "shared-value", ...rows, "--markdown", path("data.md")]);
    const summaryOf = ({ contenders }) =>
      contenders.map(({ name, figures }) => `${name} ${figures.runs[0].count} ${figures.cost?.gauge ?? "time"}`);
    expect(results[0].contenders.map(({ name }) => name)).to.eql(["millrace", "trivial call", "piscina"]);
    expect(results.slice(1).map(summaryOf)).to.eql([
      ["millrace 4000 launch", "piscina 4000 launch"],
      ["millrace 4000 resident", "piscina 4000 resident"],
      ["millrace 4000 time", "Map 4000 time"],
      ["millrace 4000 time", "one thread 4000 time"],
      ["millrace 4000 time", "one thread 4000 time"],
      ["millrace 4000 time", "small table 400 time"],
      ["millrace 4000 entry", "small table 400 entry"],
    ]);
    for (const { name, contenders, targets } of results) {
      expect(targets[0].value, name).to.be.above(0);
      // The range of a ratio is taken from the runs' costs, so a row that is judged by its time must have none.
      for (const { figures } of contenders) expect(figures.runs[0].cost, name).to.equal(figures.cost?.median);
    }
    expect(read("data.md")).to.match(/^\| `table-memory` \| [\d.]+ MiB \| piscina, [\d.]+ MiB \|/m);
    expect(read("data.md")).to.match(/^\| `table-size` \| [\d.]+ B \| small table, [\d.]+ B \|/m);
  });

  it("marks a cold run as one, and refuses to compare a warm run with it", async () => {
    const args = ["sequential", "--capacity", "1"];
    const report = await reportOf([...args, "--cold"]);
    expect(report.cold).to.equal(true);
    expect(report.results[0].name).to.equal("sequential/1/number/await/cold");
    expect(report.results[0].contenders.map(({ figures }) => figures.runs[0].count)).to.eql([400, 400]);
    writeFileSync(path("cold.json"), JSON.stringify(report));
    const { code, stderr } = await bench([...args, "--compare", path("cold.json")]);
    expect(code).to.equal(2);
    expect(stderr).to.contain("holds cold runs, which cannot be compared with warm ones; add --cold");
  });

  it("runs one contender in its own process, where a profiler sees the threads", async () => {
    const profiling = ["--cpu-prof", "--cpu-prof-dir", path("profiles")];
    const args = ["bench", "--targets", "await", "--in-process", "millrace", ...BRIEFLY];
    const { code, stdout } = await run(process.execPath, [...profiling, cli, ...args]);
    expect(code).to.equal(0);
    expect(stdout).to.not.contain("postMessage");
    expect(readdirSync(path("profiles")).length).to.be.at.least(3);
  });

  describe("in a copy of the package with no peers beside it", () => {
    const benchCopy = (...args) =>
      run(process.execPath, [path("copy/dist/cli.js"), "bench", ...BRIEFLY, ...args], { env: { PATH: path("copy") } });

    before(() => {
      for (const name of ["dist", "package.json"]) cpSync(join(root, name), path(`copy/${name}`), { recursive: true });
    });

    it("names each as missing, and runs the rest", async () => {
      const { code, stdout } = await benchCopy("spawn", "--in-flight", "1", "--threads", "1", "--peers");
      expect(code).to.equal(0);
      expect(stdout).to.match(/^ +postMessage +\d/m);
      for (const peer of ["Go", "Comlink", "piscina", "tinypool"]) {
        expect(stdout).to.match(new RegExp(`^ +${peer} +missing: not installed`, "m"));
      }
    });

    it("ends with code 1 if a contender gives a wrong result", async () => {
      writeFileSync(path("copy/dist/bench/contenders/millrace-blocking.js"), "export const fillAndDrain = () => 0;");
      const { code, stdout } = await benchCopy("sequential", "--form", "blocking");
      expect(code).to.equal(1);
      expect(stdout).to.match(/millrace +FAILED: wrong checksum/);
    });
  });
});
