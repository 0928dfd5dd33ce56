import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { createServer } from "node:net";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "chai";
import fc from "fast-check";
import { Parallel, splitFile, splitRange } from "millrace";
import { program } from "../../support/child.js";
import { drain, fails } from "../../support/expect.js";
import { folderWith } from "../../support/project.js";

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const PARTS = 64 * availableParallelism();

const pairsOf = (parts) => Array.from(parts, ({ start, end }) => [start, end]);
const fileWith = (content) => join(folderWith({ "rows.txt": content }), "rows.txt");

async function partsOf(source) {
  const { values, error } = await drain(source);
  if (error !== undefined) throw error;
  return values;
}

/** This is the plain way to cut a file, with all of it in memory. */
function expectedPairs(bytes, size) {
  const pairs = [];
  for (let start = 0; start < bytes.length; start = pairs.at(-1)[1]) {
    pairs.push([start, bytes.indexOf(10, start + size - 1) + 1 || bytes.length]);
  }
  return pairs;
}

/** Runs `body`, and counts what it reads, and the descriptors that it has open at each moment. */
async function watchingFiles(body) {
  const { openSync, readSync, closeSync } = fs;
  const seen = { open: new Set(), bytes: 0 };
  fs.openSync = (...args) => {
    const descriptor = openSync(...args);
    seen.open.add(descriptor);
    return descriptor;
  };
  fs.readSync = (...args) => {
    if (seen.failure !== undefined) throw seen.failure;
    const count = readSync(...args);
    seen.bytes += count;
    return count;
  };
  fs.closeSync = (descriptor) => {
    seen.open.delete(descriptor);
    closeSync(descriptor);
  };
  try {
    await body(seen);
    return seen;
  } finally {
    Object.assign(fs, { openSync, readSync, closeSync });
  }
}

describe("splitRange", () => {
  it("covers the range once, as often as it is iterated, and knows the number of its parts", () => {
    const property = fc.property(fc.nat(500), fc.integer({ min: 1, max: 600 }), (length, size) => {
      const parts = splitRange(length, size);
      const expected = [];
      for (let start = 0; start < length; start += size) expected.push({ start, end: Math.min(start + size, length) });
      expect([[...parts], [...parts], parts.length]).to.deep.equal([expected, expected, expected.length]);
    });
    fc.assert(property, { seed: 7, numRuns: 200 });
  });

  it("gives no parts for a length of 0", () => {
    for (const parts of [splitRange(0), splitRange(0, 5)]) expect([parts.length, ...parts]).to.deep.equal([0]);
  });

  it("makes its parts on demand, and is exact for the greatest length", () => {
    const parts = splitRange(1e15, 1);
    const [first] = parts;
    expect([first, parts.length]).to.deep.equal([{ start: 0, end: 1 }, 1e15]);
    const most = Number.MAX_SAFE_INTEGER;
    const two = splitRange(most, most - 1);
    expect([two.length, pairsOf(two).flat()]).to.deep.equal([2, [0, most - 1, most - 1, most]]);
  });

  it("gives 64 parts for each core by default, or one for each index", () => {
    expect([splitRange(PARTS * 1000).length, splitRange(3).length]).to.deep.equal([PARTS, 3]);
  });

  it("refuses a bad argument at once", () => {
    for (const length of [undefined, -1, 1.5, Number.NaN, Number.POSITIVE_INFINITY, "5", 5n, [1]]) {
      expect(() => splitRange(length)).to.throw(RangeError, "length must be a whole number of at least 0");
    }
    for (const size of [null, 0, 0.5, "5", { size: 5 }]) {
      expect(() => splitRange(5, size)).to.throw(RangeError, "size must be a whole number of at least 1");
    }
  });
});

describe("splitFile", () => {
  const long = `${"x".repeat(300_000)}\n`;
  const CASES = {
    "plain lines": ["a\nbb\nccc\nd\n", 4, ["a\nbb\n", "ccc\n", "d\n"]],
    CRLF: ["a\r\nb\r\nc\r\n", 2, ["a\r\n", "b\r\n", "c\r\n"]],
    "carriage returns alone": ["a\rb\rc\r", 2, ["a\rb\rc\r"]],
    "a byte order mark": ["\ufeffa\nb\n", 1, ["\ufeffa\n", "b\n"]],
    "characters of several bytes": ["é€\n😀Ċ\n上\n", 2, ["é€\n", "😀Ċ\n", "上\n"]],
    "no final line feed": ["a\nb\nc", 2, ["a\n", "b\n", "c"]],
    "a line longer than a part": [`a\n${long}b\nc\n`, 2, ["a\n", long, "b\n", "c\n"]],
    "no bytes": ["", 1, []],
    "only line feeds": ["\n".repeat(1001), 1, Array(1001).fill("\n")],
    "fewer bytes than a part": ["a\nb\n", Number.MAX_SAFE_INTEGER, ["a\nb\n"]],
  };
  for (const [title, [text, size, expected]] of Object.entries(CASES)) {
    it(`covers a file with ${title}`, async () => {
      const parts = await partsOf(splitFile(fileWith(text), size));
      expect(parts.map(({ start, end }) => Buffer.from(text).toString("utf8", start, end))).to.deep.equal(expected);
    });
  }

  it("cuts any content where a search of the whole file would", async () => {
    const path = fileWith("");
    const length = fc.oneof(fc.nat(3), fc.integer({ min: 1020, max: 1028 }), fc.nat(9000));
    const run = fc.tuple(fc.constantFrom("a", "é", "\r", "\0"), length, fc.constantFrom("\n", "\r\n", "\n\n", ""));
    const property = fc.asyncProperty(fc.array(run), length, async (runs, less) => {
      const bytes = Buffer.from(runs.map(([char, count, ending]) => char.repeat(count) + ending).join(""));
      fs.writeFileSync(path, bytes);
      expect(pairsOf(await partsOf(splitFile(path, less + 1)))).to.deep.equal(expectedPairs(bytes, less + 1));
    });
    await fc.assert(property, { seed: 7, numRuns: 500 });
  });

  it("keeps a path as it was given, turns a URL into one, and follows a link", async () => {
    const folder = folderWith({ "a b#.txt": "a\n" });
    const [path, link] = [join(folder, "a b#.txt"), `${folder}/./link`];
    fs.symlinkSync(path, link);
    expect(await partsOf(splitFile(link))).to.deep.equal([{ path: link, start: 0, end: 2 }]);
    for (const url of [pathToFileURL(path), pathToFileURL(path).href]) {
      expect(await partsOf(splitFile(url))).to.deep.equal([{ path, start: 0, end: 2 }]);
    }
  });

  it("starts afresh in each loop, and covers what the file had then", async () => {
    const path = fileWith("a\n".repeat(1000));
    const source = splitFile(path, 1);
    let last;
    for await (last of source) if (last.start === 0) fs.appendFileSync(path, "b\n");
    const both = await Promise.all([partsOf(source), partsOf(source)]);
    expect([last.end, ...both.map(({ length }) => length)]).to.deep.equal([2000, 1001, 1001]);
  });

  it("has a default size of 64 parts for each core, from 64 KiB to 960 KiB", async () => {
    for (const [share, size] of [
      [KIB, 64 * KIB],
      [128 * KIB, 128 * KIB],
      [2 * MIB, 960 * KIB],
    ]) {
      const path = fileWith("\n".repeat(size + 1));
      fs.truncateSync(path, Math.max(PARTS * share, 2 * size));
      const { value } = await splitFile(path)[Symbol.asyncIterator]().next();
      expect(value.end).to.equal(size);
    }
  });

  it("reads little of a file of short lines, and a long line only once", async () => {
    const [short, endless] = [fileWith("abcdefg\n".repeat(MIB)), fileWith("x".repeat(8 * MIB))];
    expect((await watchingFiles(() => partsOf(splitFile(short, MIB)))).bytes).to.be.within(1, 16 * KIB);
    expect((await watchingFiles(() => partsOf(splitFile(endless, 10)))).bytes).to.be.at.most(8 * MIB);
  });

  it("gives the event loop turns while it cuts", async () => {
    let turned = false;
    const parts = partsOf(splitFile(fileWith("\n".repeat(2000)), 1));
    setImmediate(() => {
      turned = true;
    });
    await parts;
    expect(turned).to.equal(true);
  });

  it("feeds a pool, and works on a pool's thread", async () => {
    const [pool, path] = [new Parallel("split", 2), fileWith("ab\n".repeat(3000))];
    try {
      const widths = await partsOf(pool.mapStream(splitFile(path, 3000), ({ start, end }) => end - start));
      const ends = await pool.spawn(async (path) => {
        const ends = [];
        for await (const { end } of splitFile(path, 1)) ends.push(end);
        return [ends.length, ends.at(-1), splitRange(9, 3).length];
      }, path);
      expect([...widths, ...ends]).to.deep.equal([3000, 3000, 3000, 3000, 9000, 3]);
    } finally {
      await pool.close();
    }
  });

  it("has no file open while its consumer runs, after a break or after an error", async () => {
    const path = fileWith("a\n".repeat(1000));
    await watchingFiles(async (seen) => {
      for await (const _ of splitFile(path, 1)) expect(seen.open.size).to.equal(0);
      for await (const _ of splitFile(path, 1)) break;
      seen.failure = Object.assign(new Error("EIO: i/o error, read"), { code: "EIO" });
      const error = await fails(partsOf(splitFile(path)), Error, /rows\.txt.*i\/o error/);
      expect([error.code, seen.open.size]).to.deep.equal(["EIO", 0]);
    });
  });

  it("lets a program that drops an iterator end in silence", async () => {
    const main = async (path) => {
      await splitFile(path, 1)[Symbol.asyncIterator]().next();
      gc();
      await sleep(1);
    };
    const { code, stderr } = await program(main, { args: [fileWith("a\n".repeat(1000))], flags: ["--expose-gc"] });
    expect([code, stderr]).to.deep.equal([0, ""]);
  });

  it("refuses a bad argument at once", () => {
    for (const path of [undefined, null, 0, {}, Buffer.from("a"), new URL("data:,a")]) {
      expect(() => splitFile(path)).to.throw(TypeError, "path must be a string or a file: URL");
    }
    for (const size of [null, 0, 1.5, "1mb"]) {
      expect(() => splitFile("a", size)).to.throw(RangeError, "size must be a whole number of at least 1");
    }
  });

  describe("names the path, the cause and the fix", () => {
    async function refusal(path, pattern) {
      const error = await fails(partsOf(splitFile(path)), Error, pattern);
      expect(error.message).to.include(JSON.stringify(path));
      return error;
    }

    it("for a missing file", async () => {
      expect((await refusal(join(folderWith(), "lost"), /no such file\. Check the path\.$/)).code).to.equal("ENOENT");
      expect((await refusal("lost.csv", /relative to/)).message).to.include(JSON.stringify(process.cwd()));
    });

    it("for a folder", async () => {
      expect((await refusal(folderWith(), /a folder\. Give the path of a file/)).code).to.equal("EISDIR");
    });

    it("for UTF-16", async () => {
      const bytes = Buffer.from("\ufeffa\nb\n", "utf16le");
      await refusal(fileWith(bytes), /UTF-16\. Save it as UTF-8/);
      await refusal(fileWith(bytes.swap16()), /UTF-16\. Save it as UTF-8/);
    });

    it("for a file that shrinks", async () => {
      const path = fileWith("a\n".repeat(1000));
      const shrinking = async () => {
        for await (const _ of splitFile(path, 1)) fs.truncateSync(path, 10);
      };
      await fails(shrinking, Error, /rows\.txt.*fewer than the 2000 bytes.*Split a copy/);
    });

    if (process.platform !== "linux") return;

    it("for a pipe that has no writer", async () => {
      const path = join(folderWith(), "pipe");
      execFileSync("mkfifo", [path]);
      await refusal(path, /a pipe.*mapStream/);
    });

    it("for a socket", async () => {
      const path = join(folderWith(), "socket");
      const server = createServer().listen(path);
      await once(server, "listening");
      await refusal(path, /a socket.*mapStream/).finally(() => server.close());
    });

    it("for a device, and for standard input", async () => {
      await refusal("/dev/null", /a device.*mapStream/);
      const main = () => splitFile("/dev/stdin")[Symbol.asyncIterator]().next().catch(String);
      expect((await program(main)).result).to.match(/"\/dev\/stdin".*not a regular file/);
    });

    it("for a file that has content and no size", () => refusal("/proc/self/status", /reports no size.*mapStream/));
  });
});
