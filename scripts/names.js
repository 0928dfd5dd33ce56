// Stack traces show the names of functions and classes. A bundler numbers those that two files share, and a minifier
// shortens the inner ones. These functions keep all of them as the source has them, at no cost when the code runs.

import { parse } from "acorn";
import { analyze } from "eslint-scope";
import MagicString from "magic-string";

const LETTERS = "etrnioasculdfhpmgbvwyxkjqzETRNIOASCULDFHPMGBVWYXKJQZ";
const CALLABLE = /^(Function|ArrowFunction|Class)Expression$/;

/** Calls `visit` for every node of a syntax tree. */
export function walk(node, visit) {
  if (typeof node?.type === "string") visit(node);
  for (const child of Object.values(node)) if (child !== null && typeof child === "object") walk(child, visit);
}

/** Returns the syntax tree of a bundle, and its scopes, of which the first is the outermost. */
export function scopesOf(code) {
  const tree = parse(code, { ecmaVersion: "latest", sourceType: "module", ranges: true });
  const { scopes } = analyze(tree, { ecmaVersion: 2022, sourceType: "module" });
  return { tree, scopes: scopes.slice(1) };
}

/** Says whether a function or a class gets its name from this variable. */
function namesFunction({ defs, references }) {
  return (
    defs.some(({ type }) => type === "FunctionName" || type === "ClassName") ||
    references.some(({ writeExpr }) => CALLABLE.test(writeExpr?.type))
  );
}

/** Returns `code` with its variables renamed. `names` is a map from each variable to its new name. */
function renamed(code, tree, names) {
  const shorthands = new Set();
  walk(tree, ({ shorthand, start }) => shorthand && shorthands.add(start));
  const text = new MagicString(code);
  for (const [{ identifiers, references }, name] of names) {
    for (const { start, end, name: old } of [...identifiers, ...references.map(({ identifier }) => identifier)]) {
      text.update(start, end, shorthands.has(start) ? `${old}: ${name}` : name);
    }
  }
  return text.toString();
}

function isUsedIn(scope, name) {
  return (
    scope.set.has(name) ||
    scope.through.some(({ identifier }) => identifier.name === name) ||
    scope.childScopes.some((child) => isUsedIn(child, name))
  );
}

/** Undoes esbuild's `create2` and `_Channel`. `words` is the set of all the words in the source. */
export function withSourceNames(code, words) {
  const { tree, scopes } = scopesOf(code);
  const names = new Map();
  let labels = "";
  for (const scope of scopes) {
    for (const variable of scope.variables.filter((each) => !words.has(each.name) && namesFunction(each))) {
      const name = variable.name.replace(/^_|\d+$/g, "");
      if (!words.has(name)) continue;
      // Two functions in one scope cannot share a variable's name, but V8 prefers a function's `name` to that.
      if (scope === scopes[0]) labels += `Object.defineProperty(${variable.name}, "name", { value: "${name}" });\n`;
      else if (!isUsedIn(scope, name)) names.set(variable, name);
    }
  }
  return renamed(code, tree, names) + labels;
}

/** Shortens the names of local variables, except for those that name a function or a class. */
export function withShortLocals(code) {
  const { tree, scopes } = scopesOf(code);
  const isShortened = (variable) =>
    variable.scope !== scopes[0] && variable.defs.length > 0 && !namesFunction(variable);
  const kept = new Set([
    ...scopes[0].through.map(({ identifier }) => identifier.name),
    ...scopes.flatMap(({ variables }) => variables.filter((each) => !isShortened(each)).map(({ name }) => name)),
  ]);
  const short = ["", "$", "_"].flatMap((end) => [...LETTERS].map((letter) => letter + end));
  const free = short.filter((name) => !kept.has(name));
  const names = new Map();
  // A scope's names follow those of the scopes around it, so none hides another.
  const assign = (scope, taken) => {
    const own = scope.variables.filter(isShortened).slice(0, free.length - taken);
    for (const [index, variable] of own.entries()) names.set(variable, free[taken + index]);
    if (taken + own.length === free.length)
      throw new Error("A function has more variables than there are short names.");
    for (const child of scope.childScopes) assign(child, taken + own.length);
  };
  assign(scopes[0], 0);
  return renamed(code, tree, names);
}
