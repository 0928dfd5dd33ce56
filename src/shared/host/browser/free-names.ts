// This finds the names that a piece of JavaScript uses and does not declare. It is no full parser: it knows the forms
// that compilers and minifiers write, and takes a word that it cannot place for a use. So its mistakes add names.

import { type Group, type Item, tokenTree } from "./token-tree.js";

interface Scope {
  names: Set<Item>;
  outer?: Scope;
  /** This is the function's scope, which takes the `var` declarations. It is absent in that scope itself. */
  home?: Scope;
}

/** `import`, `with` and `eval` are left out, since they reach beyond the text. They count as free names. */
const KEYWORDS = new Set(
  (
    "arguments async await break case catch continue default delete do else extends false finally if in instanceof " +
    "new null return static super switch this throw true try typeof void while yield"
  ).split(" "),
);
/** The parentheses after one of these hold no parameters. */
const CONTROL = new Set<Item>(["if", "for", "await", "while", "switch", "with"]);

function isGroup(item: Item | undefined, bracket: string): item is Group {
  return typeof item === "object" && item.bracket === bracket;
}

function isWord(item: Item | undefined): boolean {
  const code = typeof item === "string" ? item.charCodeAt(0) : 0;
  // The marks "^", "|" and "~" lie among the letters, and "$" lies before them.
  return code > 64 ? code !== 94 && code !== 124 && code !== 126 : code === 36;
}

function indexOrEnd(items: Item[], item: Item, from: number): number {
  const index = items.indexOf(item, from);
  return index < 0 ? items.length : index;
}

/** Returns the index just past the statement that starts at `at`. */
function endOfStatement(items: Item[], at: number): number {
  const first = items[at];
  if (isGroup(first, "{")) return /^(catch|finally)$/.test(`${items[at + 1]}`) ? endOfStatement(items, at + 1) : at + 1;
  if (first === "if") {
    const end = endOfStatement(items, at + 2);
    return items[end] === "else" ? endOfStatement(items, end + 1) : end;
  }
  if (/^(for|while|switch|try|catch|finally)$/.test(`${first}`)) {
    const head = items[at + 1] === "await" ? at + 2 : at + 1;
    return endOfStatement(items, isGroup(items[head], "(") ? head + 1 : head);
  }
  return indexOrEnd(items, ";", at) + 1;
}

/** Returns the index just past the body of an arrow function, which starts at `at`. */
function endOfArrow(items: Item[], at: number): number {
  if (isGroup(items[at], "{")) return at + 1;
  let end = at;
  for (let questions = 0; end < items.length && items[end] !== "," && items[end] !== ";"; end++) {
    if (items[end] === "?") questions++;
    else if (items[end] === ":" && questions-- === 0) break;
  }
  return end;
}

/** Adds the names that a list of parameters, declarations or parts of a pattern binds. */
function declare(items: Item[], scope: Scope): void {
  for (let at = 0; at < items.length; at = indexOrEnd(items, ",", at) + 1) {
    const target = items[at + (items[at] === "..." ? 1 : items[at + 1] === ":" ? 2 : 0)];
    if (typeof target === "object") declare(target.items, scope);
    else scope.names.add(target);
  }
}

function isDeclared(name: string, scope: Scope | undefined): boolean {
  return scope !== undefined && (scope.names.has(name) || isDeclared(name, scope.outer));
}

/** Returns the names that `code` takes from outside itself. It throws if a bracket is not closed. */
export function freeNames(code: string): Set<string> {
  const uses: [name: string, scope: Scope][] = [];
  const blockIn = (outer: Scope): Scope => ({ names: new Set(), outer, home: outer.home ?? outer });

  function readFunction(parameters: Item, body: Item[], scope: Scope): void {
    const list = isGroup(parameters, "(") ? parameters.items : [parameters];
    declare(list, scope);
    read(list, scope);
    read(body, scope);
  }

  /** Reads the form that starts at `at`, and returns the index just past it. */
  function readForm(items: Item[], at: number, before: Item, scope: Scope): number {
    const item = items[at];
    const next = at + 1 < items.length ? items[at + 1] : ";";
    // Most words are names that have been declared by now.
    if (next !== "=>" && typeof item === "string" && isDeclared(item, scope)) return at + 1;
    if (next === "=>") {
      const end = endOfArrow(items, at + 2);
      readFunction(item, items.slice(at + 2, end), { names: new Set(), outer: scope });
      return end;
    }
    if (typeof item === "object") {
      if (item.bracket === "(" && isGroup(next, "{") && !CONTROL.has(before) && items[at - 2] !== "extends") {
        readFunction(item, [next], before === "catch" ? blockIn(scope) : { names: new Set(), outer: scope });
        return at + 2;
      }
      if (item.bracket === "{") read(item.items, blockIn(scope), ";");
      else read(item.items, scope);
      return at + 1;
    }
    const isKeyOrLabel = next === ":" && (before === "," || before === ";" || typeof before === "object");
    if (isKeyOrLabel || KEYWORDS.has(item)) return at + 1;
    if (item === "for") {
      const head = next === "await" ? at + 2 : at + 1;
      const end = endOfStatement(items, head + 1);
      read([...(items[head] as Group).items, ";", ...items.slice(head + 1, end)], blockIn(scope));
      return end;
    }
    if (item === "function" || item === "class") return readDefinition(items, at, before, scope);
    if (item === "var" || item === "let" || item === "const") {
      declare(items.slice(at + 1, indexOrEnd(items, ";", at)), (item === "var" && scope.home) || scope);
    } else if (!isOtherWord(items, at, before)) uses.push([item, scope]);
    return at + 1;
  }

  /** Reads a function or a class. A declaration binds its name around it, and an expression only inside it. */
  function readDefinition(items: Item[], at: number, before: Item, scope: Scope): number {
    let end = at;
    while (end < items.length && !isGroup(items[end], "{")) end++;
    const rest = items.slice(items[at + 1] === "*" ? at + 2 : at + 1, end + 1);
    const inner = blockIn(scope);
    const isDeclaration = before === ";" || isGroup(before, "{");
    if (isWord(rest[0]) && rest[0] !== "extends") (isDeclaration ? scope : inner).names.add(rest.shift() as Item);
    read(rest, inner);
    return end + 1;
  }

  /** `opening` stands for what comes before the items: a ";" if they are statements, and else any operator. */
  function read(items: Item[], scope: Scope, opening = "="): void {
    let before: Item = opening;
    for (let at = 0; at < items.length; ) {
      const item = items[at];
      at = typeof item === "object" || isWord(item) ? readForm(items, at, before, scope) : at + 1;
      if (item !== "async") before = items[at - 1];
    }
  }

  read(tokenTree(code), { names: new Set() }, ";");
  return new Set(uses.filter(([name, scope]) => !isDeclared(name, scope)).map(([name]) => name));
}

/** Says whether a word is the name of a method, the label of a jump, or a keyword only in this place. */
function isOtherWord(items: Item[], at: number, before: Item): boolean {
  if (before === "break" || before === "continue") return true;
  if (items[at] === "of")
    return typeof before === "object" || (isWord(before) && !KEYWORDS.has(before) && before !== "of");
  const isAccessor = (items[at] === "get" || items[at] === "set") && !isGroup(items[at + 1], "(");
  const parameters = at + (isAccessor ? 2 : 1);
  return before !== "extends" && isGroup(items[parameters], "(") && isGroup(items[parameters + 1], "{");
}
