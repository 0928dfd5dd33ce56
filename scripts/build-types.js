// Builds the main entry's types, as one file that holds only the declarations that its exports lead to.
//
// tsc writes a file for each source file, and those refer to internals and to the DOM, none of which a user
// need have. The one file is CommonJS and the ES entry re-exports it, so `import` and `require` agree on classes.

import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** tsc starts each top-level statement in the first column, and indents all else but the closing bracket. */
const STATEMENT = /^(?:\/\*\*[\s\S]*?\*\/\n)?[a-z].*\n(?:[ }\])].*\n)*/gm;
const COMMENT = /\/\*[\s\S]*?\*\//g;
const LINK = /^(?:import|export)(?: type)? \{(.*)\} from "(.*)";/;
const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract |const (?=enum))?(?:class|interface|type|function|const|enum|namespace) (\w+)/;
/** This also matches a whole comment, so that an import in one of its examples is passed over. */
const INLINE_IMPORT = new RegExp(String.raw`${COMMENT.source}|import\("(.*?)"\)\.(\w+)`, "g");
/** This matches a name that refers to a declaration, and so is neither a member's nor a parameter's. */
const REFERENCE = /(?<![.\w])[A-Za-z_]\w*\b(?!\??[:(])/g;

const files = new Map();
const homes = new Map();
const output = [];

function locate(from, specifier) {
  if (!specifier.startsWith(".")) throw new Error(`A public type in ${from} needs "${specifier}". Mark it @internal.`);
  return join(dirname(from), specifier.replace(/\.js$/, ".d.ts"));
}

/** Returns what each name in a file stands for: its `statements` there, or the `specifier` it comes from. */
function namesIn(file) {
  if (files.has(file)) return files.get(file);
  const names = new Map();
  for (const [statement] of readFileSync(file, "utf8").matchAll(STATEMENT)) {
    const code = statement.replace(COMMENT, "").trim();
    const [, list = "", specifier] = LINK.exec(code) ?? [];
    for (const [, typeOnly, name] of list.matchAll(/(type )?(\w+)/g)) {
      names.set(name, { specifier, typeOnly: typeOnly !== undefined || code.startsWith("export type") });
    }
    const declared = DECLARATION.exec(code)?.[1];
    if (declared) names.set(declared, { statements: [...(names.get(declared)?.statements ?? []), statement] });
  }
  files.set(file, names);
  return names;
}

function include(file, name) {
  const { specifier, statements } = namesIn(file).get(name) ?? {};
  if (specifier !== undefined) include(locate(file, specifier), name);
  if (statements === undefined || homes.get(name) === file) return;
  if (homes.has(name)) throw new Error(`Public types need ${name} of both ${file} and ${homes.get(name)}. Rename one.`);
  homes.set(name, file);
  const text = statements.join("").replace(INLINE_IMPORT, (whole, from, imported) => {
    if (from === undefined) return whole;
    include(locate(file, from), imported);
    return imported;
  });
  output.push(text.replace(/^export /gm, ""));
  for (const [word] of text.replace(COMMENT, "").matchAll(REFERENCE)) include(file, word);
}

const entry = join("dist", "types", "index.d.ts");
const exported = [...namesIn(entry)].map(([name, { typeOnly }]) => {
  include(entry, name);
  return `    ${typeOnly ? "type " : ""}${name},\n`;
});
const libraries = '/// <reference lib="es2022" />\n/// <reference lib="esnext.disposable" />\n';
writeFileSync("dist/index.d.cts", `${libraries}${output.join("")}export {\n${exported.join("")}};\n`);
writeFileSync("dist/index.d.ts", 'export * from "./index.cjs";\n');
