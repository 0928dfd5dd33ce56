// The closure transform, as the three ways in see it: a file goes in, and out come the file with its closures marked
// and one module for each closure. They differ only in how a worker gets at those modules.

import { relative } from "node:path";
import type MagicString from "magic-string";
import { lift } from "./lift.js";
import { markClosures, markerDeclaration } from "./mark.js";
import type { Problem } from "./needs.js";
import { type Closure, Plan } from "./plan.js";
import { mapToFile, type Output, type Source } from "./source.js";
import { within } from "./syntax.js";

/** How generated code finds the closures' modules. */
export interface Linker {
  /** An expression for the fields `url`, `base` and perhaps `prelude` of the named closure's `Site`. */
  whereIs(name: string, prefix: string): string;
  /** Statements that the expression needs. They come last, so they must be hoisted. */
  declarations?(prefix: string): string;
}

/** A closure that cannot work. The message starts with the file, line and column. */
export class ClosureError extends Error {
  override readonly name = "ClosureError";
  readonly code = "ERR_MILLRACE_CAPTURE";
  /** The cause and the fix, without the place. */
  readonly text: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;

  constructor({ node, text }: Problem, plan: Plan, file: string) {
    const { line, column } = plan.locate(node.start);
    super(`${relative(".", file)}:${line}:${column + 1}: ${text}`);
    this.text = text;
    this.file = file;
    this.line = line;
    this.column = column;
  }
}

const MAP_OPTIONS = { hires: "boundary", source: "source", includeContent: true } as const;

/** One file that hands over functions. */
export class Transformed {
  private readonly source: Source;
  private readonly plan: Plan;
  private readonly marked: MagicString;

  constructor(source: Source, plan: Plan) {
    this.source = source;
    this.plan = plan;
    this.marked = markClosures(plan);
  }

  /** Whether the file has the syntax of an ES module. */
  get isModule(): boolean {
    return this.plan.syntax.isModule;
  }

  /** The names of the closures that have a module. */
  get names(): string[] {
    return this.plan.closures.filter(({ needs }) => needs.problem === undefined).map(({ name }) => name);
  }

  /** What must fail the build. Where the call may be another library's, a problem waits for the spawn. */
  get errors(): ClosureError[] {
    const problems = new Map(
      this.plan.closures.flatMap(({ certain, needs: { problem } }) =>
        certain && problem ? [[problem.node, problem]] : [],
      ),
    );
    return [...problems.values()].map((problem) => new ClosureError(problem, this.plan, this.source.path));
  }

  /** The file itself. */
  main(linker: Linker): Output {
    const text = this.marked.clone().append(this.marker(this.plan.closures, linker));
    return { code: text.toString(), map: mapToFile(text.generateMap(MAP_OPTIONS), this.source) };
  }

  /** The module of one closure, if the file has a closure of that name. Its imports resolve as the file's do. */
  module(name: string, linker: Linker, preamble = ""): Output | undefined {
    const { plan } = this;
    const closure = plan.closures.find((candidate) => candidate.name === name);
    if (closure === undefined) return undefined;
    const pieces = [closure, ...closure.needs.companions];
    const nested = plan.closures.filter(({ node }) =>
      pieces.some((piece) => node !== piece.node && within(node, piece.node)),
    );
    const text = lift(closure, plan, this.marked)
      .prepend(preamble)
      .append(nested.length > 0 ? this.marker(nested, linker) : "");
    return { code: text.toString(), map: mapToFile(text.generateMap(MAP_OPTIONS), this.source) };
  }

  private marker(closures: Closure[], linker: Linker): string {
    const { plan, source } = this;
    const describe = ({ name, needs: { problem } }: Closure): string =>
      problem === undefined
        ? `name: "${name}", ...${linker.whereIs(name, plan.prefix)}`
        : `problem: ${JSON.stringify(new ClosureError(problem, plan, source.path).message)}`;
    return markerDeclaration(plan, closures, describe) + (linker.declarations?.(plan.prefix) ?? "");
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
  return plan.closures.length === 0 ? undefined : new Transformed(source, plan);
}
