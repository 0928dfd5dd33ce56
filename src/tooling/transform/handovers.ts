// This file finds the functions that a user's file passes to `spawn` and its like.
//
// The receiver of `x.spawn(fn)` is often unknown before the program runs, so every call of that shape counts. That is
// safe, because a marked function behaves as before. Only a call that is certainly ours can fail the build.
//
// Many libraries have a `stream` that takes a callback, and a module for each of those would draw much of a program
// into the workers' bundle. So an unknown receiver's `stream` counts only with what may be a generator function.
// Arrays and many libraries have a `forEach` and a `reduce`, so those count only if each argument could be one of ours.

import { isBuiltin } from "node:module";
import type { CallExpression, NewExpression, ObjectExpression, Property } from "acorn";
import type { Origins } from "./origins.js";
import { asNode, isFunctionLiteral, keyOf, type Node, pathOf, resultOf, type Syntax, within } from "./syntax.js";

/** A handover is an expression whose value is handed over to run on another thread. */
export interface Handover {
  /** This may also be a whole property, such as `setup() {}`, whose value is then the one that is handed over. */
  node: Node;
  /** It is known to be a function that goes to this package, and not with `sameThread`. */
  certain: boolean;
}

type Call = CallExpression | NewExpression;

const ENTRIES = /^(spawn|schedule|scheduleExclusive|map|mapStream|forEach|reduce|stream|Isolated|Parallel|Concurrent)$/;
/** These entries are called with `new`. */
const CLASSES = /^(Isolated|Parallel|Concurrent)$/;
/** These entries exist only as methods. */
const METHODS = /^(map|mapStream|forEach|reduce|stream)$/;
/** These entries take a source, then this many functions, and then perhaps options. */
const FUNCTION_COUNTS: Record<string, number> = { forEach: 1, reduce: 2 };
/** These libraries export no context, and have a `forEach` that is called as ours is. */
const LOOKALIKES = /^(lodash|lodash-es|underscore|async|react)$/;
/** A node of these types is never a function. */
const DATA = /Literal$|^(Object|Array)Expression$/;
const RECEIVERS = /^(Parallel|Concurrent|Isolated|Scheduler)$/;
/** This is long enough for any real chain of names, and ends the search among names that are defined by each other. */
const LONGEST_CHAIN = 16;

/** Returns the file's handovers, in source order. */
export function findHandovers(syntax: Syntax, origins: Origins): Handover[] {
  const finder = new Finder(syntax, origins);
  // Several contexts may have the same options, and so lead to the same node.
  const found = new Map<Node, Handover>();
  for (const call of syntax.nodes) {
    if (call.type !== "CallExpression" && call.type !== "NewExpression") continue;
    for (const handover of finder.inCall(call))
      if (!found.get(handover.node)?.certain) found.set(handover.node, handover);
  }
  return [...found.values()].sort((a, b) => a.node.start - b.node.start);
}

/** Says whether the file may spawn a function that comes from elsewhere, such as a parameter or a method. */
export function passesOn(syntax: Syntax, origins: Origins): boolean {
  const finder = new Finder(syntax, origins);
  return syntax.nodes.some((node) =>
    node.type === "CallExpression" || node.type === "NewExpression" ? finder.passesOn(node) : finder.isLent(node),
  );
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
    if (entry === "Parallel" || entry === "Concurrent") return this.setupsIn(second, ours, []);
    // An array's `map` takes its function first.
    if (entry === "map" || entry === "mapStream") return isFunctionLiteral(first) ? [] : this.functionsIn(second, ours);
    if (entry in FUNCTION_COUNTS)
      return this.afterSource(call, entry, ours).flatMap((fn) => this.functionsIn(fn, ours));
    const found = this.afterOptions(first, second, ours);
    return entry === "stream" && !ours ? found.filter(({ node }) => this.mayBeGenerator(node, 0)) : found;
  }

  /** Says whether a call may hand over a function that the file holds only as a value. */
  passesOn(call: Call): boolean {
    const entry = this.entryOf(call);
    if (entry === undefined) return false;
    const [first, second] = call.arguments;
    const ours = this.isOurCall(call, 0);
    if (entry in FUNCTION_COUNTS && first?.type !== "SpreadElement") {
      return this.afterSource(call, entry, ours).some((node) => this.mayBeFunction(node, !ours));
    }
    const takesOptions = !CLASSES.test(entry) && !entry.startsWith("map");
    let candidates: (Node | undefined)[] = [second];
    if (first?.type === "SpreadElement" || (takesOptions && first?.type !== "ObjectExpression")) candidates = [first];
    else if (second?.type === "ObjectExpression" && CLASSES.test(entry)) {
      candidates = second.properties.map((part) => (keyOf(part) === "setup" ? (part as Property).value : undefined));
    }
    // Other libraries' methods of these names are common, and their files should be left as they are.
    const doubtful = !ours && /^(map|forEach|reduce|stream)$/.test(entry);
    return candidates.some((node) => node !== undefined && this.mayBeFunction(node, doubtful));
  }

  private mayBeFunction(node: Node, onlyIfGiven: boolean): boolean {
    const { root } = pathOf(node.type === "SpreadElement" ? node.argument : node);
    const variable = this.syntax.variableOf(root);
    if (root.type === "ThisExpression" || variable?.defs[0]?.type === "Parameter") return true;
    if (onlyIfGiven || DATA.test(root.type)) return false;
    return variable === undefined || !this.origins.isTaskModule(variable);
  }

  /** Says whether the node is a `spawn` that is not called by its name, as in `spawn.apply(…)` or `[].map(spawn)`. */
  isLent(node: Node): boolean {
    const parent = this.syntax.parentOf(node);
    if (keyOf(node) === "spawn" && /^(apply|bind|call)$/.test(keyOf(parent) ?? "")) return true;
    if (node.type !== "Identifier" || this.origins.exportOf(node) !== "spawn") return false;
    return (
      !("callee" in parent && parent.callee === node) && !/Specifier$|^(Property|SequenceExpression)$/.test(parent.type)
    );
  }

  /** Returns the arguments that a `forEach` or a `reduce` takes as functions, or none if the call cannot be ours. */
  private afterSource(call: Call, entry: string, ours: boolean): Node[] {
    const count = FUNCTION_COUNTS[entry];
    const [source, ...rest] = call.arguments;
    const functions = rest.slice(0, count);
    if (ours) return functions;
    const [options, surplus] = rest.slice(count);
    const receiver = this.origins.ofRoot(resultOf(call.callee));
    const isForeign =
      (receiver.kind === "import" && LOOKALIKES.test(receiver.source)) ||
      (functions.length < count && functions.at(-1)?.type !== "SpreadElement") ||
      surplus !== undefined ||
      [source, options].some((node) => node !== undefined && this.isFunction(node)) ||
      functions.some((node) => DATA.test(node.type) || node.type === "ThisExpression");
    return isForeign ? [] : functions;
  }

  /** Says whether the file shows that the node is a function. */
  private isFunction(node: Node): boolean {
    const origin = node.type === "Identifier" ? this.origins.ofRoot(node) : undefined;
    const value = origin?.kind === "code" && origin.path.length === 0 ? origin.node : node;
    return isFunctionLiteral(value) || value.type === "FunctionDeclaration";
  }

  /** Returns the handovers of a call whose arguments start with `options?, fn`. */
  private afterOptions(first: Node, second: Node | undefined, ours: boolean): Handover[] {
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

  /** Says whether a function may be a generator function. Of one that is imported, the file does not tell. */
  private mayBeGenerator(node: Node, depth: number): boolean {
    if ("generator" in node) return node.generator;
    const origin = this.origins.ofRoot(node);
    if (origin.kind !== "code" || depth > LONGEST_CHAIN) return origin.kind === "import";
    return pathOf(node).path.length > 0 || this.mayBeGenerator(origin.node, depth + 1);
  }

  /** Returns the handovers in a context's options. The search has come here by way of the names in `route`. */
  private setupsIn(node: Node | undefined, certain: boolean, route: Node[]): Handover[] {
    if (node === undefined || route.includes(node)) return [];
    const options = resultOf(node);
    if (options.type === "ObjectExpression") return this.setupsInLiteral(options, certain, route);
    if (options.type === "ConditionalExpression") {
      return [options.consequent, options.alternate].flatMap((branch) => this.setupsIn(branch, certain, route));
    }
    if (options.type === "LogicalExpression") {
      return [options.left, options.right].flatMap((side) => this.setupsIn(side, false, route));
    }
    const variable = this.syntax.variableOf(options);
    const definition = this.origins.fixedDefinition(variable);
    if (variable === undefined || definition?.type !== "Variable") return [];
    const { id, init } = definition.node;
    if (id !== definition.name || !init) return [];
    const unchanged = this.origins.propertyWrites(variable).length === 0;
    return this.setupsIn(asNode(init), certain && unchanged, [...route, node]);
  }

  private setupsInLiteral({ properties }: ObjectExpression, certain: boolean, route: Node[]): Handover[] {
    // Only the last part that may be a `setup` is sure not to be replaced by another.
    const last = properties.findLast((part) => (keyOf(part) ?? "setup") === "setup");
    return properties.flatMap((part) => {
      if (part.type === "SpreadElement") return this.setupsIn(part.argument, certain && part === last, route);
      return keyOf(part) === "setup" && part.kind === "init" ? this.inProperty(part, certain && part === last) : [];
    });
  }

  /** A method or a shorthand has no value that could stand alone, and a function takes its name from its key. */
  private inProperty(property: Property, certain: boolean): Handover[] {
    const found = this.functionsIn(property.value, certain);
    if (found.length === 0 || !(property.shorthand || isFunctionLiteral(property.value))) return found;
    // Marking moves a method into an object of its own, where `super` would mean something else.
    const usesSuper = this.syntax.contextual.some((node) => node.type === "Super" && this.isOwnSuper(node, property));
    return property.method && usesSuper ? [] : [{ node: property, certain }];
  }

  /** Says whether a `super` is inside the method, and not inside a class there. */
  private isOwnSuper(node: Node, method: Property): boolean {
    if (!within(node, method)) return false;
    let outer = node;
    while (outer !== method && outer.type !== "ClassBody") outer = this.syntax.parentOf(outer);
    return outer === method;
  }

  /** Returns the entry point whose name the call has, whether or not the call goes to this package. */
  private entryOf(call: Call): string | undefined {
    const callee = resultOf(call.callee);
    const origin = this.origins.ofRoot(callee);
    if (origin.kind === "import" && isBuiltin(origin.source)) return undefined;
    const imported = origin.kind === "import" ? origin.path.at(-1) : undefined;
    const names = callee.type === "Identifier" ? [imported, callee.name] : [keyOf(callee)];
    const name = names.find((candidate) => ENTRIES.test(candidate ?? ""));
    if (name === undefined || (METHODS.test(name) && callee.type === "Identifier")) return undefined;
    return CLASSES.test(name) === (call.type === "NewExpression") ? name : undefined;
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
