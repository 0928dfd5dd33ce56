// A variable's origin is where its value comes from, which decides how it gets to another thread.

import type { Identifier, ImportDeclaration, VariableDeclarator } from "acorn";
import {
  asNode,
  isFunctionLiteral,
  keyOf,
  type Node,
  pathOf,
  resultOf,
  type Syntax,
  type Variable,
  within,
} from "./syntax.js";

/** The value comes from another module, which the worker loads for itself. */
export interface Imported {
  kind: "import";
  by: "import" | "require";
  source: string;
  /** These keys lead from the module's exports to the value. There are none for the whole module. */
  path: string[];
  declaration?: ImportDeclaration;
}

/** The value is made by code that is safe to evaluate again: a function, a class, or another name for one. */
export interface Code {
  kind: "code";
  node: Node;
  /** These keys lead from the node's value to the variable's, where a pattern took it apart. */
  path: string[];
}

/** A variable that is neither of the others is copied. */
export type Origin = Imported | Code | { kind: "value" };

/** Users import the package under this name. */
export const PACKAGE = "millrace";

const VALUE: Origin = { kind: "value" };

/** The members of these globals are the same on every thread. */
const STANDARD = /^(Array|Atomics|BigInt|Date|JSON|Math|Number|Object|Promise|Reflect|String|Symbol)$/;

/** Answers questions about the variables of one file. */
export class Origins {
  private readonly syntax: Syntax;
  private readonly known = new Map<Variable, Origin>();

  constructor(syntax: Syntax) {
    this.syntax = syntax;
  }

  /** Says how the variable gets to another thread. */
  of(variable: Variable): Origin {
    if (!this.known.has(variable)) {
      // This is set first, so that names which are defined by each other end the search.
      this.known.set(variable, VALUE);
      this.known.set(variable, this.find(variable));
    }
    return this.known.get(variable) as Origin;
  }

  /** Returns the origin of `a` in `a.b.c`. */
  ofRoot(node: Node): Origin {
    const variable = this.syntax.variableOf(pathOf(node).root);
    return variable === undefined ? VALUE : this.of(variable);
  }

  /** Returns `"ExecutionContext.default"` and the like, if the node is a part of this package. */
  exportOf(node: Node): string {
    const origin = this.ofRoot(node);
    return origin.kind === "import" && origin.source === PACKAGE
      ? [...origin.path, ...pathOf(node).path].join(".")
      : "";
  }

  /** Says whether the variable holds what `tasks()` gave, which makes its members on demand and so has none to copy. */
  isTaskModule(variable: Variable): boolean {
    const definition = this.fixedDefinition(variable);
    if (definition?.type !== "Variable" || definition.node.id !== definition.name || !definition.node.init)
      return false;
    const init = resultOf(asNode(definition.node.init));
    return init.type === "CallExpression" && this.exportOf(resultOf(init.callee)) === "tasks";
  }

  /**
   * Returns the declaration of a variable that has one, and is never assigned to. A function may replace itself, as the
   * helpers of compilers and coverage tools do on their first call.
   */
  fixedDefinition(variable: Variable | undefined): Variable["defs"][number] | undefined {
    if (variable?.defs.length !== 1) return undefined;
    const [definition] = variable.defs;
    const isOwn = (node: Node): boolean => definition.type === "FunctionName" && within(node, asNode(definition.node));
    return this.syntax.usesOf(variable).every((use) => !use.assigns || isOwn(use.node)) ? definition : undefined;
  }

  /** Returns the left side of each assignment such as `variable.a.b = …`. */
  propertyWrites(variable: Variable): Node[] {
    return this.syntax.usesOf(variable).flatMap((use) => {
      let target: Node = use.node;
      let parent = this.syntax.parentOf(target);
      while (parent.type === "MemberExpression" && parent.object === target) {
        target = parent;
        parent = this.syntax.parentOf(target);
      }
      const written =
        parent.type === "AssignmentExpression" ? parent.left === target : parent.type === "UpdateExpression";
      return written && target !== use.node ? [target] : [];
    });
  }

  private find(variable: Variable): Origin {
    const definition = this.fixedDefinition(variable);
    switch (definition?.type) {
      case "FunctionName":
      case "ClassName":
        return { kind: "code", node: asNode(definition.node), path: [] };
      case "ImportBinding":
        return fromImport(asNode(definition.node), definition.parent as ImportDeclaration);
      case "Variable":
        return this.fromDeclarator(variable, definition.node as VariableDeclarator, definition.name as Identifier);
      default:
        return VALUE;
    }
  }

  private fromDeclarator(variable: Variable, { id, init: written }: VariableDeclarator, name: Identifier): Origin {
    const pattern: string[] = [];
    for (let node: Node = name; node !== id; node = this.syntax.parentOf(this.syntax.parentOf(node))) {
      const key = keyOf(this.syntax.parentOf(node));
      if (key === undefined) return VALUE;
      pattern.unshift(key);
    }
    if (!written) return VALUE;
    const init = resultOf(written);
    const { root, path } = pathOf(init);
    const loaded = this.loadedBy(root);
    if (loaded !== undefined) return { ...loaded, path: [...path, ...pattern] };
    const standard = root.type === "Identifier" && STANDARD.test(root.name) && !this.syntax.variableOf(root);
    const table = init.type === "ObjectExpression" && this.propertyWrites(variable).length === 0;
    const isCode = table
      ? init.properties.length > 0 &&
        init.properties.every((part) => part.type === "Property" && this.isCode(part.value))
      : standard || (pattern.length === 0 && this.isCode(init));
    return isCode ? { kind: "code", node: init, path: pattern } : VALUE;
  }

  private isCode(node: Node): boolean {
    if (node.type === "Identifier") return this.ofRoot(node).kind === "code";
    return isFunctionLiteral(node) || node.type === "ClassExpression";
  }

  /** Recognises `require("x")` and `await import("x")`. */
  private loadedBy(node: Node): Omit<Imported, "path"> | undefined {
    const loads = (by: Imported["by"], source: Node | undefined): Omit<Imported, "path"> | undefined =>
      source?.type === "Literal" ? { kind: "import", by, source: String(source.value) } : undefined;
    if (node.type === "AwaitExpression" && node.argument.type === "ImportExpression" && !node.argument.options) {
      return loads("import", node.argument.source);
    }
    if (node.type !== "CallExpression" || node.callee.type !== "Identifier") return undefined;
    const isRequire = node.callee.name === "require" && !this.syntax.variableOf(node.callee);
    return isRequire ? loads("require", node.arguments[0]) : undefined;
  }
}

function fromImport(specifier: Node, declaration: ImportDeclaration): Imported {
  const path: string[] = specifier.type === "ImportDefaultSpecifier" ? ["default"] : [];
  if (specifier.type === "ImportSpecifier") {
    const { imported } = specifier;
    path.push(imported.type === "Identifier" ? imported.name : String(imported.value));
  }
  return { kind: "import", by: "import", source: String(declaration.source.value), path, declaration };
}
