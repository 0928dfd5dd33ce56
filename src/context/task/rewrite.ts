// These functions change words in the text of an inline function. The engine does the parsing for us: we try a change,
// and see whether the text still compiles.

import { loader } from "../../shared/host/index.js";

export function compiles(expression: string): boolean {
  try {
    loader.compile([], expression, "");
    return true;
  } catch {
    return false;
  }
}

/**
 * Replaces each match of `word` that is code with the first of `forms` that compiles in its place. If a match takes none
 * of them, it returns the expression as it was.
 */
export function replaceInCode(expression: string, word: RegExp, ...forms: string[]): string {
  let whole = true;
  const replaced = expression.replace(word, (found, at: number) => {
    const fits = (form: string): boolean =>
      compiles(expression.slice(0, at) + form + expression.slice(at + found.length));
    // If a reserved word compiles in this place, the place is in a string, a comment or a property's name.
    const form = fits("enum") ? found : forms.find(fits);
    whole &&= form !== undefined;
    return form ?? found;
  });
  return whole ? replaced : expression;
}
