// This is the closure transform as the plugins see it. A file goes in, and out come that file with its closures marked,
// and one module for each closure. The plugins differ only in how a worker gets at those modules.

import { relative } from "node:path";
import type { Bundle, MagicString } from "magic-string";
import { lift } from "./lift.js";
import { announced, marked, markerDeclaration } from "./mark.js";
import type { Problem } from "./needs.js";
import { type Closure, Plan } from "./plan.js";
import { mapToFile, type Output, type Source } from "./source.js";

/** A linker says how generated code finds the closures' modules. */
export interface Linker {
  /** Returns an expression for the fields `url`, `base` and perhaps `prelude` of the named closure's `Site`. */
  whereIs(name: string, prefix: string): string;
  /** Returns the statements that the expression needs. They come last, so they must be hoisted. */
  declarations?(prefix: string): string;
}

/** This error is about a closure that cannot work. The message starts with the file, line and column. */
export class ClosureError extends Error {
  override readonly name = "ClosureError";
  readonly code = "ERR_MILLRACE_CAPTURE";
  /** This gives the cause and the fix, without the place. */
  readonly text: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;

  constructor({ node, text }: Problem, plan: Plan, root = ".") {
    const { path: file, line, column } = plan.locate(node.start);
    super(`${relative(root, file)}:${line}:${column + 1}: ${text}`);
    this.text = text;
    this.file = file;
    this.line = line;
    this.column = column;
  }
}

function outputOf(text: MagicString | Bundle, source: Source): Output {
  const map = text.generateMap({ hires: "boundary", source: "source", includeContent: true });
  return { code: text.toString(), map: mapToFile(map, source) };
}

/** This is one file that hands over functions. If it only passes on those of others, it has no closure. */
export class Transformed {
  /** Each problem is at the index of its closure. */
  private problems: (ClosureError | undefined)[];
  private readonly source: Source;
  private readonly plan: Plan;

  constructor(source: Source, plan: Plan) {
    this.source = source;
    this.plan = plan;
    this.problems = plan.closures.map(
      ({ needs: { problem } }) => problem && new ClosureError(problem, plan, source.root),
    );
  }

  /** This is true if the file has the syntax of an ES module. */
  get isModule(): boolean {
    return this.plan.syntax.isModule;
  }

  /** These are the names of the closures that have a module. */
  get names(): string[] {
    return this.plan.closures.filter(({ needs }) => needs.problem === undefined).map(({ name }) => name);
  }

  /** These errors must fail the build. Where the call may be another library's, a problem waits for the spawn. */
  get errors(): ClosureError[] {
    const errors = this.plan.closures.flatMap(({ certain, index }) => (certain && this.problems[index]) || []);
    return [...new Map(errors.map((error) => [error.message, error])).values()];
  }

  /**
   * Takes the places of the problems from the same file, compiled again with a map. It serves a source that came
   * without one.
   */
  placeProblemsAs(compileAgain: () => Transformed | undefined): void {
    const placed = this.problems.some(Boolean) ? compileAgain()?.problems : undefined;
    if (placed?.length === this.problems.length)
      this.problems = this.problems.map((own, index) => own && (placed[index] ?? own));
  }

  /** Returns the file itself, with its closures marked. */
  main(linker: Linker): Output {
    return outputOf(this.markedWhole(linker), this.source);
  }

  /**
   * Does the same as `main`, for a tool that joins the maps of all its steps itself. This map leads back only to
   * `source.code`.
   */
  step(linker: Linker): Output {
    return outputOf(this.markedWhole(linker), { ...this.source, map: undefined });
  }

  /**
   * Returns the module of one closure, if the file has a closure of that name. Its imports resolve as the file's do.
   */
  module(name: string, linker: Linker, preamble = ""): Output | undefined {
    const { plan } = this;
    const closure = plan.closures.find((candidate) => candidate.name === name);
    if (closure === undefined) return undefined;
    const nested = new Set([closure, ...closure.needs.companions].flatMap(({ node }) => plan.closuresIn(node)));
    const text = lift(closure, plan).prepend(preamble);
    return outputOf(nested.size > 0 ? text.append(this.marker([...nested], linker)) : text, this.source);
  }

  private markedWhole(linker: Linker): MagicString {
    const { plan } = this;
    const text = announced(plan, marked(plan, plan.syntax.program));
    return plan.closures.length === 0 ? text : text.append(this.marker(plan.closures, linker));
  }

  private marker(closures: Closure[], linker: Linker): string {
    const { prefix } = this.plan;
    const describe = ({ name, index }: Closure): string => {
      const problem = this.problems[index];
      return problem
        ? `problem: ${JSON.stringify(problem.message)}`
        : `name: "${name}", ...${linker.whereIs(name, prefix)}`;
    };
    return markerDeclaration(this.plan, closures, describe) + (linker.declarations?.(prefix) ?? "");
  }
}

/** Gives nothing for a file that hands over no function, or is not JavaScript: its own compiler will say so better. */
export function transform(source: Source): Transformed | undefined {
  let plan: Plan;
  try {
    plan = new Plan(source);
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
  return plan.closures.length === 0 && !plan.passesOn ? undefined : new Transformed(source, plan);
}
