// The examples of the manual, and a folder to run them in. A `js` or `ts` block that starts with `// name.js` is a file
// for the others on its page. The rest are programs, which print what the comments after their `console.log` calls say.

import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { transformSync } from "esbuild";
import { root, run } from "./child.js";
import { projectWith } from "./project.js";

export const read = (page) => readFileSync(join(root, page), "utf8");

export const pagesIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `${folder}/${name}`);

/** Gives each block's `file`, `code` and `heading`. A program also has the lines that it `prints`. */
export function examplesOf(page) {
  const text = read(page);
  return [...text.matchAll(/^```([jt]s)\n([\s\S]*?)^```/gm)].map(({ 1: language, 2: code, index }) => {
    const [, heading] = [...text.slice(0, index).matchAll(/^#+ (.*)/gm)].at(-1);
    const named = /^\/\/ (\S+\.[jt]s)\n/.exec(code)?.[1];
    if (named !== undefined) return { heading, code, file: named };
    const prints = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, line]) => line);
    return { heading, code, file: `example-${index}.${language}`, prints };
  });
}

/** The examples of a page in docs/ that start with a file's name, by that name and without that line. */
export function manualFiles(page = "closures") {
  const files = examplesOf(`docs/${page}.md`).filter(({ prints }) => !prints);
  return Object.fromEntries(files.map(({ file, code }) => [file, code.replace(/^.*\n/, "")]));
}

const compiled = (file) => file.replace(/\.ts$/, ".js");

/** Gives a project with the examples in it. Beside each one in TypeScript goes its JavaScript, as tsc would do. */
export function projectWithExamples(examples) {
  const files = {};
  for (const { file, code } of examples) {
    files[file] = code;
    if (file.endsWith(".ts")) files[compiled(file)] = transformSync(code, { loader: "ts", target: "node20" }).code;
  }
  const folder = projectWith(files);
  for (const name of ["@opentelemetry", "@types", "comlink"]) {
    symlinkSync(join(root, "node_modules", name), join(folder, "node_modules", name), "junction");
  }
  return folder;
}

export const projectOf = (page) => projectWithExamples(examplesOf(page));

export async function expectToPrint(folder, { file, prints }) {
  expect(prints, "the lines that the example promises").to.not.deep.equal([]);
  const result = await run(process.execPath, [compiled(file)], { cwd: folder });
  expect(result).to.deep.equal({ code: 0, stdout: `${prints.join("\n")}\n`, stderr: "" });
}

/** Adds a test for each program of the page. */
export function testPrograms(page, folder) {
  for (const example of examplesOf(page).filter(({ prints }) => prints)) {
    it(`print what they say under "${example.heading}"`, () => expectToPrint(folder, example));
  }
}

/** Checks the types of the page's examples in TypeScript, of which there must be some. */
export async function expectToCompile(page, folder) {
  const files = examplesOf(page).flatMap(({ file }) => (file.endsWith(".ts") ? file : []));
  const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: "nodenext", types: ["node"] };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ compilerOptions: { ...compilerOptions, target: "es2022" }, files }),
  );
  const result = await run(process.execPath, [join(root, "node_modules/typescript/bin/tsc"), "-p", folder]);
  expect(result).to.deep.equal({ code: 0, stdout: "", stderr: "" });
}
