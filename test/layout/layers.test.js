// The linter keeps imports running one way. These tests break that rule in a copy of the source, to show that it
// notices.

import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, posix } from "node:path";
import { expect } from "chai";
import { root, run } from "../support/child.js";
import { sourceFiles } from "../support/internals.js";

/** These are the folders of the runtime, and then those of the tooling, each from the bottom up. They share two. */
const STACKS = [
  [
    ...["shared/cache", "shared/loading"],
    ...["shared/base", "shared/host", ...["jest", "node", "loading", "browser"].map((name) => `shared/host/${name}`)],
    ...["memory", "codec", "runtime", "liveness", "sync", "data", "interop"].map((name) => `shared/${name}`),
    ...["channel/core", "channel/ops", "channel"],
    ...["task", "pool", "attachments", "scope", "fiber"].map((name) => `context/${name}`),
    ...["nursery", "actor", "stream", "lists", "batches", "supervisor"].map((name) => `context/${name}`),
    ...["context", "context/scheduler", "."],
    ...["base", "format", "broker", "tasks", "channels"].map((name) => `nats/${name}`),
    ...["nats", "nats/cli"],
  ],
  ["shared/cache", "shared/loading", "tooling/transform", "tooling/plugins"],
];
const FOLDERS = [...new Set(STACKS.flat())];

/** Lints `files` under the project's configuration, and returns each complaint as `rule file`. */
async function lint(files, rule) {
  const cwd = mkdtempSync(join(tmpdir(), "millrace-"));
  try {
    for (const file of ["biome.jsonc", ".gitignore"]) cpSync(join(root, file), join(cwd, file));
    for (const [file, code] of Object.entries(files)) {
      mkdirSync(join(cwd, "src", posix.dirname(file)), { recursive: true });
      writeFileSync(join(cwd, "src", file), code);
    }
    const biome = [join(root, "node_modules/@biomejs/biome/bin/biome"), "lint", "--max-diagnostics=none"];
    const { code, stdout } = await run(process.execPath, [...biome, "--reporter=github", "src"], { cwd });
    const found = [...stdout.matchAll(/^::error title=lint\/\w+\/(\w+),file=[^,]*?[\\/]src[\\/]([^,]+)/gm)];
    return { code, refused: found.filter(([, name]) => name === rule).map(([, , file]) => file.replaceAll("\\", "/")) };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

describe("the layers", () => {
  it("include every folder of the source", () => {
    expect([...new Set(sourceFiles().map(posix.dirname))]).to.have.members(FOLDERS);
  });

  it("refuse every import that runs upward, or between the runtime and the tooling", async () => {
    const files = {};
    for (const from of FOLDERS) {
      const stack = STACKS.find((folders) => folders.includes(from));
      const allowed = stack.slice(0, stack.indexOf(from) + 1);
      for (const to of FOLDERS.filter((folder) => !allowed.includes(folder))) {
        const path = posix.relative(from, posix.join(to, "target.js"));
        const specifier = path.startsWith("../") ? path : `./${path}`;
        files[posix.join(from, `to-${FOLDERS.indexOf(to)}.ts`)] = `export type { Target } from "${specifier}";\n`;
      }
    }
    const legal = { "channel/legal.ts": 'export type { Target } from "../shared/base/target.js";\n' };
    const { code, refused } = await lint({ ...files, ...legal }, "noRestrictedImports");
    expect(refused).to.have.members(Object.keys(files));
    expect(code).to.equal(1);
  });

  it("refuse a circle within a folder, even one of types alone", async () => {
    const files = {
      "channel/a.ts": 'import type { B } from "./b.js";\nexport type A = B[];\n',
      "channel/b.ts": 'import type { A } from "./a.js";\nexport type B = A[];\n',
    };
    const { code, refused } = await lint(files, "noImportCycles");
    expect(refused).to.have.members(Object.keys(files));
    expect(code).to.equal(1);
  });

  it("refuse an import of a structure's offsets, which are exported for the tests alone", async () => {
    const files = {
      "channel/record.ts": "/** @private */\nexport const enum Field {\n  SIZE = 2,\n}\n",
      "channel/user.ts": 'import { Field } from "./record.js";\nexport const size = Field.SIZE;\n',
    };
    expect(await lint(files, "noPrivateImports")).to.deep.equal({ code: 1, refused: ["channel/user.ts"] });
  });
});
