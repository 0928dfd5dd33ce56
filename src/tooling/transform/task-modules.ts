// This file finds the task modules that a user's file names. Left alone, a bundler takes the file in `tasks(new
// URL("./jobs.js", import.meta.url))` for an asset: it copies it uncompiled and without its imports, or does not find
// it, since it is jobs.ts.

import { Origins, PACKAGE } from "./origins.js";
import { asNode, type Node, pathOf, resultOf, Syntax } from "./syntax.js";

/** A reference is a `new URL(literal, import.meta.url)` that is given to `tasks`. */
export interface Reference {
  node: Node;
  literal: Node;
  /** This is the literal's value, which is a relative URL. */
  specifier: string;
  /** This is false if `tasks` gets only a part of the URL, such as its `pathname`. */
  whole: boolean;
}

/** Takes a quick look at a file's text. If this returns false, the file names no task module. */
export function mayNameTaskModules(text: string): boolean {
  return text.includes(PACKAGE) && /\btasks\b/.test(text);
}

function parse(code: string): Syntax | undefined {
  try {
    return new Syntax(code);
  } catch {
    // Either the file is not JavaScript, but a page or a style sheet, or the bundler will report the mistake.
    return undefined;
  }
}

function referenceIn(node: Node, path: string[], code: string): Reference[] {
  const textOf = (part: Node | undefined): string => (part ? code.slice(part.start, part.end) : "");
  if (node.type !== "NewExpression" || textOf(node.callee) !== "URL") return [];
  const [literal, base] = node.arguments;
  if (textOf(base) !== "import.meta.url") return [];
  const plain = literal.type === "TemplateLiteral" && literal.expressions.length === 0;
  const specifier = literal.type === "Literal" ? literal.value : plain && literal.quasis[0].value.cooked;
  // An absolute URL, or a path from the site's root, is served by other means.
  if (typeof specifier !== "string" || /^(\/|\w+:)/.test(specifier)) return [];
  return [{ node, literal, specifier, whole: path.every((key) => key === "href") }];
}

/** Returns the references in a file's JavaScript. The URL may be written in place, or held in a constant. */
export function findTaskModules(code: string): Reference[] {
  const syntax = mayNameTaskModules(code) ? parse(code) : undefined;
  if (syntax === undefined) return [];
  const origins = new Origins(syntax);
  const found = new Map<Node, Reference>();
  for (const call of syntax.nodes) {
    if (call.type !== "CallExpression" || call.arguments.length === 0) continue;
    if (origins.exportOf(resultOf(call.callee)) !== "tasks") continue;
    const given = pathOf(call.arguments[0]);
    const definition = origins.fixedDefinition(syntax.variableOf(given.root));
    const init = definition?.type === "Variable" ? definition.node.init : undefined;
    const { root, path } = init ? pathOf(resultOf(asNode(init))) : { root: given.root, path: [] };
    for (const reference of referenceIn(root, [...path, ...given.path], code)) found.set(root, reference);
  }
  return [...found.values()];
}
