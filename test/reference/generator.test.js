import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { root, run } from "../support/child.js";

const check = (cwd) => run(process.execPath, ["scripts/reference/main.js", "--check"], { cwd, deadline: 50_000 });

describe("the generated pages", () => {
  it("are what the doc comments and the README's table give", async () => {
    expect(await check(root)).to.deep.equal({ code: 0, stdout: "", stderr: "" });
  });
});

describe("the check of the generated pages, on a copy with faults", () => {
  let copy;
  let result;

  function edit(file, pattern, replacement) {
    const text = readFileSync(join(copy, file), "utf8");
    expect(text).to.match(pattern);
    writeFileSync(join(copy, file), text.replace(pattern, replacement));
  }

  before(async () => {
    copy = realpathSync(mkdtempSync(join(tmpdir(), "millrace-")));
    for (const name of [
      "dist",
      "docs",
      "scripts/reference",
      "package.json",
      "README.md",
      "biome.jsonc",
      ".gitignore",
    ]) {
      cpSync(join(root, name), join(copy, name), { recursive: true, filter: (path) => !path.endsWith("node_modules") });
    }
    for (const name of ["node_modules", "scripts/reference/node_modules"]) {
      symlinkSync(join(root, name), join(copy, name), "junction");
    }
    edit("dist/index.d.cts", /^export \{\n/m, "export declare function stray(): void;\n$&");
    edit("dist/index.d.cts", /\/\*\*(?:(?!\/\*\*)[\s\S])*(?=declare function ticker)/, "");
    edit(
      "dist/index.d.cts",
      /^declare class Mutex .*\n/m,
      "$&    bare(): void;\n    /** Says it. */\n    unshown(): void;\n",
    );
    edit("docs/api/channels.md", /^# Channels$/m, "# Queues");
    edit("README.md", /\| Go, /, "| Rust, ");
    writeFileSync(join(copy, "docs/api/gone.md"), "# Gone\n");
    result = await check(copy);
  });
  after(() => rmSync(copy, { recursive: true }));

  const FAULTS = {
    "an export that is on no page": "stray of millrace is on no page.",
    "an export with no comment": "ticker has no doc comment.",
    "a member with no comment": "mutex.bare has no doc comment.",
    "a member with no example": "mutex.unshown is in no @example.",
    "a page whose comments have changed": "docs/api/select.md is stale.",
    "a page that was edited by hand": "docs/api/channels.md is stale.",
    "a page that is no longer written": "docs/api/gone.md is stale.",
    "a chart whose table has changed": "docs/headline.svg is stale.",
  };
  for (const [fault, message] of Object.entries(FAULTS)) {
    it(`fails for ${fault}`, () => {
      expect(result.code).to.equal(1);
      expect(result.stderr).to.include(message);
    });
  }

  it("finds no fault with a page that is as it should be, and writes nothing", () => {
    expect(result.stderr).to.not.include("docs/api/fibers.md");
    expect(readFileSync(join(copy, "docs/api/channels.md"), "utf8")).to.include("# Queues");
  });
});
