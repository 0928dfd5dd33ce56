// Every import of the Node build parses all of its text, so each byte costs time. But Node prints the line that an
// uncaught error came from, and that line must be readable. These are the two forms that the build's code takes.
// Both take `words`, the set of all the words in the source files.

import { parse } from "acorn";
import { transform } from "esbuild";
import { withShortLocals, withSourceNames } from "./names.js";

export const SYNTAX = {
  target: "es2022",
  supported: { "import-attributes": true },
  logOverride: { "unsupported-dynamic-import": "silent" },
};

/** This is for the code that a program imports. It keeps its names and lines, but no indentation or comment. */
export async function readable(source, words) {
  const { code: printed } = await transform(source, { ...SYNTAX, minifySyntax: true, lineLimit: 120 });
  const code = withSourceNames(printed, words);
  const tokens = [];
  parse(code, { ecmaVersion: "latest", onToken: tokens });
  const lines = [""];
  for (const [index, { type, start, end }] of tokens.entries()) {
    const gap = code.slice(tokens[index - 1]?.end ?? start, start);
    // esbuild joins statements with commas, and the line of an error should show no others before it.
    const makesError =
      type.label === "new" && /Error$/.test(tokens[index + 1].value) && /, .*[^\w]$/.test(lines.at(-1));
    if (gap.includes("\n") || makesError) lines.push("");
    else if (gap !== "") lines[lines.length - 1] += " ";
    lines[lines.length - 1] += code.slice(start, end);
  }
  return lines.join("\n");
}

/** This is for our own threads. Their errors are raised on the main thread, so only their frames' names are shown. */
export async function compact(source, words) {
  const options = { ...SYNTAX, minifySyntax: true, minifyWhitespace: true, lineLimit: 200 };
  return withSourceNames((await transform(withShortLocals(source), options)).code, words);
}
