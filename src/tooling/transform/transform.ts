// The closure transform, as the three ways in see it: a file goes in, and out come the file with its closures marked
// and one module for each closure. They differ only in how a worker gets at those modules.

import { relative } from "node:path";
import type { Bundle, MagicString } from "magic-string";
import { lift } from "./lift.js";
import { marked, markerDeclaration } from "./mark.js";
import type { Problem } from "./needs.js";
import { type Closure, Plan } from "./plan.js";
import { mapToFile, type Output, type Source } from "./source.js";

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

/** One file that hands over functions. */
export class Transformed {
  /** By the index of their closure. */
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
    const errors = this.plan.closures.flatMap(({ certain, index }) => (certain && this.problems[index]) || []);
    return [...new Map(errors.map((error) => [error.message, error])).values()];
  }

  /** For a source that came without its map: takes the places of its problems from the same file, compiled with one. */
  placeProblemsAs(compileAgain: () => Transformed | undefined): void {
    const placed = this.problems.some(Boolean) ? compileAgain()?.problems : undefined;
    if (placed?.length === this.problems.length)
      this.problems = this.problems.map((own, index) => own && (placed[index] ?? own));
  }

  /** The file itself. */
  main(linker: Linker): Output {
    return outputOf(this.markedWhole(linker), this.source);
  }

  /** As `main`, for a tool that joins the maps of all its steps itself: this one leads back only to `source.code`. */
  step(linker: Linker): Output {
    return outputOf(this.markedWhole(linker), { ...this.source, map: undefined });
  }

  /** The module of one closure, if the file has a closure of that name. Its imports resolve as the file's do. */
  module(name: string, linker: Linker, preamble = ""): Output | undefined {
    const { plan } = this;
    const closure = plan.closures.find((candidate) => candidate.name === name);
    if (closure === undefined) return undefined;
    const nested = new Set([closure, ...closure.needs.companions].flatMap(({ node }) => plan.closuresIn(node)));
    const text = lift(closure, plan).prepend(preamble);
    return outputOf(nested.size > 0 ? text.append(this.marker([...nested], linker)) : text, this.source);
  }

  private markedWhole(linker: Linker): MagicString {
    return marked(this.plan, this.plan.syntax.program).append(this.marker(this.plan.closures, linker));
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
  return plan.closures.length === 0 ? undefined : new Transformed(source, plan);
}
