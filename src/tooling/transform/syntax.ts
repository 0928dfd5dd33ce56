// This file parses one JavaScript file, and resolves its names.

import { type AnyNode, type Identifier, type Program, parse } from "acorn";
import { analyze, type Reference, type Scope, type ScopeManager, type Variable } from "eslint-scope";

export type { AnyNode as Node, Scope, Variable };

/** A use is one mention of a variable. */
export interface Use {
  node: Identifier;
  /** This is absent for a global. */
  variable: Variable | undefined;
  /** It gives the variable a value, other than where that is declared. */
  assigns: boolean;
}

/** Says whether `inner` is `outer`, or a part of it. */
export function within(inner: AnyNode, outer: AnyNode): boolean {
  return inner.start >= outer.start && inner.end <= outer.end;
}

/** Says whether the node is a function written in place. */
export function isFunctionLiteral(node: AnyNode): boolean {
  return node.type === "ArrowFunctionExpression" || node.type === "FunctionExpression";
}

/** Returns the name in `a.name`, `a["name"]` or `{ name: … }`, where that is fixed. */
export function keyOf(node: AnyNode): string | undefined {
  if (node.type !== "MemberExpression" && node.type !== "Property") return undefined;
  const key = node.type === "Property" ? node.key : node.property;
  if (key.type === "Literal") return String(key.value);
  return key.type === "Identifier" && !node.computed ? key.name : undefined;
}

/** Returns the `b` of `(a, b)`. Compilers write calls that way, and coverage tools put their counters there. */
export function resultOf(node: AnyNode): AnyNode {
  return node.type === "SequenceExpression" ? resultOf(node.expressions[node.expressions.length - 1]) : node;
}

/** Splits `a.b.c` into `a` and `["b", "c"]`. */
export function pathOf(node: AnyNode): { root: AnyNode; path: string[] } {
  const key = keyOf(node);
  if (node.type !== "MemberExpression" || key === undefined) return { root: node, path: [] };
  const { root, path } = pathOf(node.object);
  return { root, path: [...path, key] };
}

/** eslint-scope describes acorn's nodes with types of its own. */
export function asNode(node: object): AnyNode {
  return node as AnyNode;
}

function isContextual(node: AnyNode): boolean {
  if (node.type === "MetaProperty") return node.meta.name === "new";
  return node.type === "ThisExpression" || node.type === "Super" || node.type === "PrivateIdentifier";
}

function useFrom(reference: Reference): Use {
  const assigns = reference.isWrite() && !reference.init;
  return { node: reference.identifier as Identifier, variable: reference.resolved ?? undefined, assigns };
}

function parseAs(code: string, sourceType: "module" | "script"): Program {
  return parse(code, { ecmaVersion: "latest", sourceType, ranges: true, allowReturnOutsideFunction: true });
}

/** Says whether valid code could only be an ES module. */
export function hasModuleSyntax(code: string): boolean {
  try {
    parseAs(code, "script");
    return false;
  } catch {
    return true;
  }
}

/**
 * This is a syntax tree with its parents, scopes and uses. Making one throws a `SyntaxError` if the code is not
 * JavaScript.
 */
export class Syntax {
  readonly code: string;
  readonly program: Program;
  /** This lists every node, parents first. */
  readonly nodes: AnyNode[] = [];
  /**
   * This lists each `this`, `super`, `new.target` and private name, in source order. Only the code around them gives
   * them a meaning.
   */
  readonly contextual: AnyNode[];
  /** It has syntax that only an ES module may have. */
  readonly isModule: boolean;
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly uses = new Map<AnyNode, Use>();
  private readonly scopes: ScopeManager;

  constructor(code: string) {
    this.code = code;
    this.isModule = hasModuleSyntax(code);
    this.program = parseAs(code, this.isModule ? "module" : "script");
    // The code is analysed as a module in either case, so that top-level names are variables and not globals.
    this.scopes = analyze(this.program as never, { ecmaVersion: 2026, sourceType: "module", ignoreEval: true });
    for (const scope of this.scopes.scopes) {
      for (const reference of scope.references) this.uses.set(asNode(reference.identifier), useFrom(reference));
    }
    this.nodes.push(this.program);
    for (const parent of this.nodes) {
      for (const child of Object.values(parent).flat() as AnyNode[]) {
        if (typeof child?.type !== "string") continue;
        this.parents.set(child, parent);
        this.nodes.push(child);
      }
    }
    this.contextual = this.nodes.filter(isContextual).sort((a, b) => a.start - b.start);
  }

  /** Returns the node around this one. The program counts as its own parent. */
  parentOf(node: AnyNode): AnyNode {
    return this.parents.get(node) ?? this.program;
  }

  /** Returns the variable that the node names, unless it is a global or no name at all. */
  variableOf(node: AnyNode): Variable | undefined {
    return this.uses.get(node)?.variable;
  }

  /** Returns every mention of the variable. */
  usesOf(variable: Variable): Use[] {
    return variable.references.map(useFrom);
  }

  /** Returns the mentions in `piece` of what is declared outside it, in source order. */
  freeUses(piece: AnyNode): Use[] {
    const isFree = ({ node, variable }: Use): boolean =>
      within(node, piece) && (variable === undefined || !within(asNode(variable.scope.block), piece));
    return [...this.uses.values()].filter(isFree).sort((a, b) => a.node.start - b.node.start);
  }

  /** Returns whatever `name` could mean just outside `node`, nearest first. */
  visibleAt(node: AnyNode, name: string): Variable[] {
    let scope: Scope | null = null;
    for (let outer = node; scope === null; ) {
      outer = this.parentOf(outer);
      scope = this.scopes.acquire(outer as never, true);
    }
    const found: (Variable | undefined)[] = [];
    for (; scope !== null; scope = scope.upper) found.push(scope.set.get(name));
    return found.filter((variable) => variable !== undefined);
  }

  /** Returns every variable that this declaration makes: a class has one inside its body, and another outside. */
  twinsOf(variable: Variable): Variable[] {
    const [definition] = variable.defs;
    if (definition?.type !== "ClassName") return [variable];
    return this.scopes.getDeclaredVariables(definition.node);
  }
}
