// This file finds the functions that a user's file passes to `spawn` and its like.
//
// The receiver of `x.spawn(fn)` is often unknown before the program runs, so every call of that shape counts. That is
// safe, because a marked function behaves as before. Only a call that is certainly ours can fail the build.

import { isBuiltin } from "node:module";
import type { CallExpression, NewExpression } from "acorn";
import type { Origins } from "./origins.js";
import { asNode, isFunctionLiteral, keyOf, type Node, resultOf, type Syntax } from "./syntax.js";

/** A handover is an expression whose value is handed over to run on another thread. */
export interface Handover {
  node: Node;
  /** It is known to be a function that goes to this package, and not with `sameThread`. */
  certain: boolean;
}

type Call = CallExpression | NewExpression;

const ENTRIES = /^(spawn|schedule|scheduleExclusive|map|Isolated)$/;
const RECEIVERS = /^(Parallel|Concurrent|Isolated|Scheduler)$/;
/** This is long enough for any real chain of names, and ends the search among names that are defined by each other. */
const LONGEST_CHAIN = 16;

/** Returns the file's handovers, in source order. */
export function findHandovers(syntax: Syntax, origins: Origins): Handover[] {
  const finder = new Finder(syntax, origins);
  return syntax.nodes
    .flatMap((node) => (node.type === "CallExpression" || node.type === "NewExpression" ? finder.inCall(node) : []))
    .sort((a, b) => a.node.start - b.node.start);
}

class Finder {
  private readonly syntax: Syntax;
  private readonly origins: Origins;

  constructor(syntax: Syntax, origins: Origins) {
    this.syntax = syntax;
    this.origins = origins;
  }

  inCall(call: Call): Handover[] {
    const entry = this.entryOf(call);
    const [first, second] = call.arguments;
    if (entry === undefined || first === undefined) return [];
    const ours = this.isOurCall(call, 0);
    if (entry === "Isolated") return this.functionsIn(second, ours);
    // An array's `map` takes its function first.
    if (entry === "map") return isFunctionLiteral(first) ? [] : this.functionsIn(second, ours);
    if (first.type === "Literal" || first.type === "TemplateLiteral") return [];
    if (first.type !== "ObjectExpression") {
      // A name may stand for the function, or for options that come before it.
      const isFunction = isFunctionLiteral(first) || this.origins.ofRoot(first).kind === "code";
      return [...this.functionsIn(first, ours), ...(isFunction ? [] : this.functionsIn(second, false))];
    }
    const last = first.properties.findLast((part) => (keyOf(part) ?? "sameThread") === "sameThread");
    if (last === undefined) return this.functionsIn(second, ours);
    const setting =
      last.type === "Property" && keyOf(last) && last.value.type === "Literal" ? last.value.value : undefined;
    return setting === true ? [] : this.functionsIn(second, ours && setting === false);
  }

  private functionsIn(node: Node | undefined, certain: boolean): Handover[] {
    if (node === undefined) return [];
    if (node.type === "SequenceExpression") return this.functionsIn(resultOf(node), certain);
    if (node.type === "ConditionalExpression") {
      return [node.consequent, node.alternate].flatMap((branch) => this.functionsIn(branch, certain));
    }
    if (node.type === "LogicalExpression")
      return [node.left, node.right].flatMap((side) => this.functionsIn(side, false));
    return isFunctionLiteral(node) || this.origins.ofRoot(node).kind !== "value" ? [{ node, certain }] : [];
  }

  /** Returns the entry point whose name the call has, whether or not the call goes to this package. */
  private entryOf(call: Call): string | undefined {
    const callee = resultOf(call.callee);
    const origin = this.origins.ofRoot(callee);
    if (origin.kind === "import" && isBuiltin(origin.source)) return undefined;
    const imported = origin.kind === "import" ? origin.path.at(-1) : undefined;
    const names = callee.type === "Identifier" ? [imported, callee.name] : [keyOf(callee)];
    const name = names.find((candidate) => ENTRIES.test(candidate ?? ""));
    if (name === "map" && callee.type === "Identifier") return undefined;
    return (name === "Isolated") === (call.type === "NewExpression") ? name : undefined;
  }

  private isOurCall(call: Call, depth: number): boolean {
    const callee = resultOf(call.callee);
    if (ENTRIES.test(this.origins.exportOf(callee))) return true;
    return callee.type === "MemberExpression" && this.isOurReceiver(callee.object, depth + 1);
  }

  /** Says whether the node is certainly a context, a nursery, a scheduler or a task's context. */
  private isOurReceiver(node: Node, depth: number): boolean {
    if (depth > LONGEST_CHAIN) return false;
    if (node.type === "NewExpression") return RECEIVERS.test(this.origins.exportOf(node.callee));
    if (/^ExecutionContext\.(current|default)$/.test(this.origins.exportOf(node))) return true;
    if (node.type === "MemberExpression")
      return keyOf(node) === "scheduler" && this.isOurReceiver(node.object, depth + 1);
    const definition = this.origins.fixedDefinition(this.syntax.variableOf(node));
    if (definition?.type === "Variable") {
      const { id, init } = definition.node;
      return id === definition.name && !!init && this.isOurReceiver(asNode(init), depth + 1);
    }
    if (definition?.type !== "Parameter" || definition.node.params[0] !== definition.name) return false;
    const call = this.syntax.parentOf(asNode(definition.node));
    if (call.type !== "CallExpression") return false;
    if (/^(nursery|collect)$/.test(this.origins.exportOf(call.callee))) return true;
    return this.entryOf(call)?.startsWith("schedule") === true && this.isOurCall(call, depth);
  }
}
