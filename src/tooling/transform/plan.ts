// A plan says what to do with a file: which closures it has, and which names they will go by.

import { createHash } from "node:crypto";
import { isBuiltin } from "node:module";
import { relative } from "node:path";
import { findHandovers, type Handover, passesOn } from "./handovers.js";
import { type Needs, needsOf } from "./needs.js";
import { Origins, PACKAGE } from "./origins.js";
import { locator, type Place, type Source } from "./source.js";
import { asNode, type Node, Syntax, type Variable, within } from "./syntax.js";

/** A closure is one handed-over function. */
export interface Closure extends Handover {
  /** This is its place among the file's closures. */
  index: number;
  /**
   * This is the name of its module's export. It changes with the file, so that no thread can run one version with
   * another's variables.
   */
  name: string;
  needs: Needs;
  /** These imports may turn out to be handles. */
  sharable: Variable[];
}

/** This is the analysis of one file. Making one throws a `SyntaxError` if the code is not JavaScript. */
export class Plan {
  readonly syntax: Syntax;
  /** These are in source order. */
  readonly closures: Closure[];
  /** This is true if the file may spawn a function that it cannot mark, as a wrapper around `spawn` does. */
  readonly passesOn: boolean;
  /** Every name that the transform makes up starts with this, which occurs nowhere in the file. */
  readonly prefix: string;
  /**
   * These variables each hide another of the same name, which a closure needs through a companion, and so get a new
   * name. After that, all that a closure needs can be read at the spawn, and declared side by side in its module.
   */
  readonly renamed = new Map<Variable, string>();
  /** Returns the place in the user's file for an offset in the code. */
  readonly locate: (offset: number) => Place;

  constructor(source: Source) {
    this.syntax = new Syntax(source.code);
    this.locate = locator(source);
    this.prefix = "$millrace";
    while (source.code.includes(this.prefix)) this.prefix += "_";
    const origins = new Origins(this.syntax);
    this.passesOn = passesOn(this.syntax, origins);
    // Two files with the same code may have their closures in one bundle.
    const key = source.root === undefined ? "" : relative(source.root, source.path);
    const version = createHash("sha256").update(`${key}\n${source.code}`).digest("hex").slice(0, 12);
    this.closures = findHandovers(this.syntax, origins).map((handover, index) => {
      const needs = needsOf(handover.node, this.syntax, origins, (variable) => this.writtenName(variable));
      if (needs.problem === undefined) this.uncover(handover.node, needs);
      return { ...handover, index, name: `closure_${version}_${index}`, needs, sharable: this.sharable(needs) };
    });
  }

  /** Returns the closures inside a part of the file, other than that part itself. */
  closuresIn(part: Node): Closure[] {
    return this.closures.filter(({ node }) => node !== part && within(node, part));
  }

  /** Returns the variable's name in the transform's output. */
  nameOf(variable: Variable): string {
    return this.renamed.get(variable) ?? variable.name;
  }

  /** Returns the variable's name in the user's file. */
  writtenName(variable: Variable): string {
    const [identifier] = variable.identifiers;
    return (identifier && this.locate(asNode(identifier).start).name) ?? variable.name;
  }

  private uncover(site: Node, { uses }: Needs): void {
    for (const { node, variable } of uses) {
      const wanted = variable === undefined ? [] : this.syntax.twinsOf(variable);
      for (const visible of this.syntax.visibleAt(site, node.name)) {
        if (wanted.includes(visible)) break;
        if (this.renamed.has(visible) || visible.defs.length === 0) continue;
        const name = `${visible.name}${this.prefix}${this.renamed.size}`;
        for (const twin of this.syntax.twinsOf(visible)) this.renamed.set(twin, name);
      }
    }
  }

  /**
   * Returns the imports that may be handles. What is only ever called is no handle, and neither is anything of Node's
   * or of ours.
   */
  private sharable({ imports, uses }: Needs): Variable[] {
    const isCalled = (node: Node): boolean => {
      const parent = this.syntax.parentOf(node);
      return "callee" in parent && parent.callee === node;
    };
    return [...imports]
      .filter(
        ([, { source, path, by }]) => source !== PACKAGE && !isBuiltin(source) && (path.length > 0 || by === "require"),
      )
      .map(([variable]) => variable)
      .filter((variable) => uses.some((use) => use.variable === variable && !isCalled(use.node)));
  }
}
