// This file rewrites the user's. Each handed-over function is passed through a marker on its way, which tells the
// runtime where its code is and how to read its variables. No line moves.
//
//   spawn(() => send(text))   becomes, in short,   spawn(mark(() => send(text), 0, () => ({ text })))
//   { setup() {} }            becomes             { setup: mark({ setup() {} }.setup, 0, () => ({})) }

import MagicString from "magic-string";
import type { Needs } from "./needs.js";
import type { Closure, Plan } from "./plan.js";
import { asNode, keyOf, type Node, type Variable, within } from "./syntax.js";

/** Returns what goes before and after a closure's text to make it an expression, which a property is not. */
export function asExpression(node: Node): [before: string, after: string] {
  return node.type === "Property" ? ["{ ", ` }.${keyOf(node)}`] : ["", ""];
}

/** Returns a part of the file, with the closures inside it marked. The part itself is not, even if it is one. */
export function marked(plan: Plan, part: Node): MagicString {
  const { code } = plan.syntax;
  const text = part === plan.syntax.program ? new MagicString(code) : new MagicString(code).snip(part.start, part.end);
  const renamed = new Set<Node>();
  for (const [variable, name] of plan.renamed) {
    for (const node of [...variable.identifiers, ...variable.references.map((use) => use.identifier)].map(asNode)) {
      if (renamed.has(node) || !within(node, part)) continue;
      renamed.add(node);
      const shorthand = node !== part && isShorthand(node, plan);
      text.update(node.start, node.end, shorthand ? `${variable.name}: ${name}` : name);
    }
  }
  for (const closure of plan.closuresIn(part)) {
    const { node, needs, sharable } = closure;
    const lists = needs.problem ? [] : [needs.values, ...(sharable.length > 0 ? [sharable] : [])];
    const keys = new Set<string>();
    const readers = lists.map((variables) => reader(variables, keys, needs, plan));
    const key = node.type === "Property" ? `${keyOf(node)}: ` : "";
    const [before, after] = asExpression(node);
    // The test keeps the surrounding function's text self-contained, for whoever sends that text elsewhere.
    text.appendLeft(node.start, `${key}(typeof ${plan.prefix} === "function" ? ${plan.prefix} : (fn) => fn)(${before}`);
    text.prependRight(node.end, `${after}, ${[closure.index, ...readers].join(", ")})`);
  }
  return text;
}

/**
 * Has the file tell the runtime that the transform is on, so that no error advises turning it on. That comes before any
 * of the file's own statements, which may spawn, but after its directives.
 */
export function announced(plan: Plan, text: MagicString): MagicString {
  const first = plan.syntax.program.body.find((statement) => !("directive" in statement));
  // An assignment would throw if the global object were frozen.
  const statement = 'globalThis.Reflect.set(globalThis, globalThis.Symbol.for("millrace.transformed"), true); ';
  return text.appendLeft(first?.start ?? 0, statement);
}

function isShorthand(node: Node, { syntax }: Plan): boolean {
  let parent = syntax.parentOf(node);
  if (parent.type === "AssignmentPattern" && parent.left === node) parent = syntax.parentOf(parent);
  return parent.type === "Property" && parent.shorthand;
}

function field(key: string, value: string): string {
  // Only as a computed key is `__proto__` an ordinary one.
  return `${key === "__proto__" ? '["__proto__"]' : JSON.stringify(key)}: ${value}`;
}

/**
 * Returns the code of a function that reads the variables. Its keys are what errors will call them, and `taken` keeps
 * those apart.
 */
function reader(variables: Variable[], taken: Set<string>, { tasks }: Needs, plan: Plan): string {
  const fields = variables.map((variable) => {
    let key = plan.writtenName(variable);
    while (taken.has(key)) key += " (another of that name)";
    taken.add(key);
    const name = plan.nameOf(variable);
    const members = [...(tasks.get(variable) ?? [])].map((member) =>
      field(member, `${name}[${JSON.stringify(member)}]`),
    );
    return field(key, members.length > 0 ? `{ ${members.join(", ")} }` : name);
  });
  return `() => ({ ${fields.join(", ")} })`;
}

/**
 * Returns the marker, for a module that holds `closures`. `describe` gives the fields of a closure's `Site`, as code.
 * It is all hoisted, so it can stand at the end, and works before its module has run.
 */
export function markerDeclaration(plan: Plan, closures: Closure[], describe: (closure: Closure) => string): string {
  const { prefix } = plan;
  const sites = closures.map((closure) => `${closure.index}: { ${describe(closure)} }`);
  return `
;var ${prefix}Key, ${prefix}Sites;
function ${prefix}(fn, index, variables, imports) {
  ${prefix}Key ??= globalThis.Symbol.for("millrace.closures");
  ${prefix}Sites ??= { ${sites.join(", ")} };
  globalThis[${prefix}Key]?.(fn, ${prefix}Sites[index], variables, imports);
  return fn;
}
`;
}
