// A page needs the runtime twice: as code, and as the text that its workers start from. It cannot make one from the
// other, because running text needs 'unsafe-eval', and a user's bundler may rewrite a function's own text.
//
// gzip notices a repetition only within 32 KiB. So each stretch of the code is followed at once by the same stretch as
// text, which then costs next to nothing to download.

import { parse } from "acorn";

/** A stretch ends with the first statement that takes it past this length, which is well within gzip's reach. */
const STRETCH_CHARACTERS = 4096;

/**
 * Cuts a bundle in two at its one top-level statement of the form `marker(value)`. Returns the statements before it,
 * the text of the value, and the text after it.
 */
export function cutAt(code, marker) {
  const { body } = parse(code, { ecmaVersion: "latest" });
  const at = body.findIndex(({ expression }) => expression?.callee?.name === marker);
  if (at < 0) throw new Error(`The bundle has no statement that only calls ${marker}.`);
  const [value] = body[at].expression.arguments;
  return {
    before: body.slice(0, at).map(({ start }, index) => code.slice(start, body[index + 1].start)),
    value: code.slice(value.start, value.end),
    after: code.slice(body[at].end),
  };
}

/** Returns code that runs `statements`, and also adds their text to the variable `name`. */
export function withOwnText(statements, name) {
  const stretches = [""];
  for (const statement of statements) {
    if (stretches.at(-1).length > STRETCH_CHARACTERS) stretches.push("");
    stretches[stretches.length - 1] += statement;
  }
  return stretches.map((stretch) => `${stretch}\n${name}+=${JSON.stringify(stretch)};\n`).join("");
}
