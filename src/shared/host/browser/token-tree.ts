// This splits JavaScript into tokens, and nests them by their brackets. free-names.ts reads the result.

/** This is what lies between two brackets. A template's `${…}` counts as square brackets. */
export interface Group {
  bracket: string;
  items: Item[];
}

/** A string is a word or a mark. Every literal, and every `.property`, becomes `VALUE`. */
export type Item = Group | string;

const VALUE = "0";

const GAP = /\s+|\/\/.*|\/\*[\s\S]*?\*\//y;
const LITERAL = /"(?:\\[\s\S]|[^"\\])*"|'(?:\\[\s\S]|[^'\\])*'|\d[\w.]*|(?:\??\.\s*#?|#)[\w$]+/y;
const WORD_OR_MARK = /[\w$\\\x80-\uffff]+|=>|\.\.\.|\?[?.]|\+\+|--|./y;
const TEMPLATE_TEXT = /(?:\\[\s\S]|[^\\])*?(?:`|\$\{)/y;
const PATTERN = /\/(?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\[\n])+\/\w*/y;
/** A slash after one of these starts a regular expression, and after any other token it divides. */
const BEFORE_PATTERN = /^(?:[^\w$]|=>|\.\.\.|\?\?|return|typeof|case|void|throw|in|else)$/;

/** Returns the outermost items of `code`. It throws if a bracket is not closed. */
export function tokenTree(code: string): Item[] {
  let at = 0;
  const skip = (pattern: RegExp): boolean => {
    pattern.lastIndex = at;
    if (!pattern.test(code)) return false;
    at = pattern.lastIndex;
    return true;
  };
  const readUntil = (closing?: string): Item[] => {
    const items: Item[] = [];
    for (let first = code[at]; first !== closing; first = code[at]) {
      const start = at;
      // A page waits for this, so the commonest marks are told without a regular expression.
      if (first === "(" || first === "[" || first === "{") {
        at++;
        items.push({ bracket: first, items: readUntil(first === "(" ? ")" : first === "[" ? "]" : "}") });
      } else if (first === "," || first === ";" || first === ":") items.push(code[at++]);
      else if (first === "`") {
        at++;
        while (skip(TEMPLATE_TEXT) && code[at - 1] === "{") items.push({ bracket: "[", items: readUntil("}") });
        items.push(VALUE);
      } else if ((first <= " " || first === "/") && skip(GAP)) continue;
      else if (first < "@" && skip(LITERAL)) items.push(VALUE);
      else if (first === "/" && startsPattern(items.at(-1) ?? ";") && skip(PATTERN)) items.push(VALUE);
      else if (skip(WORD_OR_MARK)) items.push(code.slice(start, at));
      else throw new SyntaxError(`Expected ${closing}`);
    }
    at++;
    return items;
  };
  return readUntil();
}

function startsPattern(previous: Item): boolean {
  return typeof previous === "string" ? BEFORE_PATTERN.test(previous) : previous.bracket === "{";
}
