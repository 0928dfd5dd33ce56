import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { sourceFiles } from "../support/internals.js";

const sources = new Map(sourceFiles().map((file) => [file, readFileSync(join(root, "src", file), "utf8")]));

const filesWith = (pattern) => [...sources.keys()].filter((file) => pattern.test(sources.get(file)));

describe("the boundary around shared memory", () => {
  it("has each region of the heap's map used only by the file that the map names", () => {
    const layout = sources.get("shared/memory/layout.ts");
    const [named, found] = [{}, {}];
    for (const [, name, body] of layout.matchAll(/enum (Header|Table|Slot) \{([^}]*)\}/g)) {
      for (const [, member, owner] of body.matchAll(/^ {2}(\w+) = \d+,(?: \/\/ ([\w-]+\.ts))?/gm)) {
        named[`${name}.${member}`] = [owner];
        found[`${name}.${member}`] = filesWith(new RegExp(`\\b${name}\\.${member}\\b`)).map((file) => basename(file));
      }
    }
    expect(Object.keys(named)).to.include("Slot.MAILBOX");
    expect(found).to.deep.equal(named);
  });

  it("keeps the scratch cell, and the resuming of served callers, below contexts and the classes that users call", () => {
    const users = filesWith(/\b(scratchCell|scratchNode|resumeServed)\b/);
    expect(users).to.include("channel/ops/send.ts");
    const below = /^(shared\/(memory|runtime)\/|channel\/(core|ops)\/)|-record\.ts$/;
    expect(users.filter((file) => !below.test(file) || file.startsWith("context/"))).to.deep.equal([]);
  });
});
