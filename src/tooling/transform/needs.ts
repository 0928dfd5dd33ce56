// This file works out what a function needs on another thread: the code that it reaches, and the imports and values
// that this code uses. It also finds whatever cannot work there.

import type { Code, Imported, Origins } from "./origins.js";
import { keyOf, type Node, type Syntax, type Use, type Variable, within } from "./syntax.js";

/** A problem is something that cannot work on another thread. The text gives the cause and the fix. */
export interface Problem {
  node: Node;
  text: string;
}

/** A companion is a function or class that comes along with a closure. */
export interface Companion extends Code {
  variable: Variable;
  /** Its own text mentions these outer variables. */
  mentions: Variable[];
}

/** This is all that one handed-over function needs. */
export interface Needs {
  values: Variable[];
  /** For each value that is a task module, these are the members to copy. */
  tasks: Map<Variable, Set<string>>;
  imports: Map<Variable, Imported>;
  /** These are in source order. */
  companions: Companion[];
  /** This lists every mention of a global or an outer variable, in the function and in its companions. */
  uses: Use[];
  problem: Problem | undefined;
}

/** Gives a variable's name as the user wrote it. */
export type Namer = (variable: Variable) => string;

/** Follows the function `root` through every function and class that it mentions. */
export function needsOf(root: Node, syntax: Syntax, origins: Origins, nameOf: Namer): Needs {
  const needs: Needs = {
    values: [],
    tasks: new Map(),
    imports: new Map(),
    companions: [],
    uses: [],
    problem: undefined,
  };
  const seen = new Set<Variable>();
  const pieces: { node: Node; mentions: Variable[] }[] = [{ node: root, mentions: [] }];
  for (const piece of pieces) {
    needs.problem ??= borrowedContext(piece.node, syntax);
    for (const use of syntax.freeUses(piece.node)) {
      needs.uses.push(use);
      if (use.variable === undefined) continue;
      const [variable] = syntax.twinsOf(use.variable);
      const origin = origins.of(variable);
      if (origin.kind !== "code") needs.problem ??= misuse(use, variable, nameOf);
      if (origins.isTaskModule(variable)) needs.problem ??= noteTask(use, variable, needs, syntax);
      piece.mentions.push(variable);
      if (seen.has(variable)) continue;
      seen.add(variable);
      if (origin.kind === "value") needs.values.push(variable);
      else if (origin.kind === "import") needs.imports.set(variable, origin);
      else {
        const companion: Companion = { ...origin, variable, mentions: [] };
        needs.companions.push(companion);
        pieces.push(companion);
      }
    }
  }
  needs.companions.sort((a, b) => a.node.start - b.node.start);
  for (const { variable } of needs.companions) {
    const node = origins.propertyWrites(variable).find((write) => !pieces.some((piece) => within(write, piece.node)));
    if (node === undefined) continue;
    const text =
      `A spawned function uses ${nameOf(variable)}, which comes along as code and so without the property that is set ` +
      `here. Keep that value in a variable of its own, or move ${nameOf(variable)} into a module and import it.`;
    needs.problem ??= { node, text };
  }
  return needs;
}

function noteTask({ node }: Use, variable: Variable, { tasks }: Needs, syntax: Syntax): Problem | undefined {
  const parent = syntax.parentOf(node);
  const member = parent.type === "MemberExpression" ? keyOf(parent) : undefined;
  if (member === undefined) {
    const text =
      "A spawned function can take only named tasks from what tasks() gave, as in jobs.resize. Pick the task outside it, and capture that.";
    return { node, text };
  }
  tasks.set(variable, (tasks.get(variable) ?? new Set<string>()).add(member));
  return undefined;
}

function misuse({ node, assigns }: Use, variable: Variable, nameOf: Namer): Problem | undefined {
  if (variable.defs.length === 0)
    return fromOutside(node, "arguments", "Name the parameters, as in (...args), and use those.");
  if (!assigns) return undefined;
  const text =
    `A spawned function assigns to ${nameOf(variable)}, a captured variable. The other thread has only a copy, so the ` +
    "change would be lost. Use an Atomic, send the value through a channel, or return it.";
  return { node, text };
}

function fromOutside(node: Node, what: string, fix: string): Problem {
  return {
    node,
    text: `A spawned function uses ${what} from outside itself, which another thread does not have. ${fix}`,
  };
}

/**
 * Returns a problem for the first `this`, `super`, `new.target` or private name that belongs to something around
 * `piece`.
 */
function borrowedContext(piece: Node, syntax: Syntax): Problem | undefined {
  for (const node of syntax.contextual) {
    if (!within(node, piece)) continue;
    let owned = false;
    for (let child = node; child !== piece && !owned; child = syntax.parentOf(child)) {
      owned = owns(syntax.parentOf(child), child, node);
    }
    if (owned) continue;
    const what = syntax.code.slice(node.start, node.end);
    const example = node.type === "ThisExpression" ? ", as in const { size } = this," : "";
    return fromOutside(node, what, `Copy what it needs into variables first${example} and use those.`);
  }
  return undefined;
}

/** Says whether `parent` gives `node` its meaning throughout `child`. */
function owns(parent: Node, child: Node, node: Node): boolean {
  if (node.type === "PrivateIdentifier") {
    const declares = (member: Node): boolean =>
      "key" in member && member.key.type === "PrivateIdentifier" && member.key.name === node.name;
    return parent.type === "ClassBody" && parent.body.some(declares);
  }
  if (parent.type === "PropertyDefinition") return parent.value === child;
  return parent.type === "FunctionExpression" || parent.type === "FunctionDeclaration" || parent.type === "StaticBlock";
}
