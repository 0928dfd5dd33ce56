// Writes the reference from the built declarations, and the README's chart from its table. With `--check` it writes
// nothing, and fails if a file is stale. Either way it fails if an export or a member lacks a comment or an example.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { chartOf } from "./chart.js";
import { findGaps } from "./gaps.js";
import { layOut } from "./layout.js";
import { readExports } from "./read.js";
import { render } from "./render.js";

const { check } = parseArgs({ options: { check: { type: "boolean" } } }).values;
process.chdir(fileURLToPath(new URL("../..", import.meta.url)));

function formatted(path, input) {
  const biome = ["node_modules/@biomejs/biome/bin/biome", "format", `--stdin-file-path=${path}`];
  return execFileSync(process.execPath, biome, { input, encoding: "utf8" });
}

const { pages, problems } = layOut(await readExports());
problems.push(...findGaps(pages.flatMap(({ items }) => items)));

const files = new Map(Object.entries(render(pages)).map(([path, text]) => [path, formatted(path, text)]));
files.set("docs/headline.svg", chartOf(readFileSync("README.md", "utf8")));
mkdirSync("docs/api", { recursive: true });

for (const path of new Set([...files.keys(), ...readdirSync("docs/api").map((name) => `docs/api/${name}`)])) {
  const text = files.get(path);
  if (existsSync(path) && readFileSync(path, "utf8") === text) continue;
  if (check) problems.push(`${path} is stale. Run npm run docs.`);
  else if (text === undefined) rmSync(path);
  else writeFileSync(path, text);
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
