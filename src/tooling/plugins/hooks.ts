// These are the module hooks of `millrace/register`. They add the closure transform to those that load TypeScript.

import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { versionOf } from "../../shared/cache/compile-cache.js";
import { textOf } from "../../shared/cache/files.js";
import { type Module, recall } from "../../shared/loading/compiler.js";
import { Hooks } from "../../shared/loading/hooks.js";
import { COMPILED } from "../../shared/loading/paths.js";
import { packageTypeOf } from "../../shared/loading/project.js";
import { mayHandOver } from "../transform/quick-look.js";
import type { Request } from "./compile.js";
import { entryMessage, isUsers, QUERY } from "./files.js";

/** The build puts here the names of the packages that the bundle of compile.ts loads. */
declare const __COMPILER_DEPENDENCIES__: string[];

export interface Program {
  /** This is the URL of the program's entry, if it has a file. */
  entry: string | undefined;
  /** The program has a compiler of its own for `require`. */
  hasCompiler: boolean;
}

/** Returns the name of the closure whose module this is, if it is one. */
function closureIn(url: string): string | null {
  return url.startsWith("file:") ? new URL(url).searchParams.get(QUERY) : null;
}

class ClosureHooks extends Hooks {
  private readonly entry: string | undefined;
  /** These are the modules that this thread has come to by way of a closure. */
  private readonly reachedByClosures = new Set<string>();
  private versions: (string | undefined)[] | undefined;

  constructor({ entry, hasCompiler }: Program) {
    super(hasCompiler);
    this.entry = entry;
  }

  /** Keeps a closure's URL from other resolvers, which may take its query for a part of the file's name. */
  override resolve(...[specifier, context, next]: Parameters<Hooks["resolve"]>): ReturnType<Hooks["resolve"]> {
    return closureIn(specifier) === null
      ? super.resolve(specifier, context, next)
      : { url: specifier, shortCircuit: true };
  }

  /** Makes a closure's module. */
  override load(...[url, context, next]: Parameters<Hooks["load"]>): ReturnType<Hooks["load"]> {
    const closure = closureIn(url);
    if (closure === null) return super.load(url, context, next);
    return { ...(this.transformed(fileURLToPath(url), closure) as Module), shortCircuit: true };
  }

  /**
   * Marks a file's closures. It is read from the disk, whatever other compilers there are, since a thread must make
   * each closure's module from the same code.
   */
  protected override rewrite(path: string): Module | undefined {
    return isUsers(path) && mayHandOver(textOf(path) ?? "") ? (this.transformed(path, null) ?? undefined) : undefined;
  }

  /** Keeps closures away from the program's entry. */
  protected override noteImport(parentUrl: string, url: string): void {
    if (!parentUrl.includes(`${QUERY}=`) && !this.reachedByClosures.has(parentUrl)) return;
    if (url === this.entry) throw new Error(entryMessage(fileURLToPath(url)));
    this.reachedByClosures.add(url);
  }

  private transformed(path: string, closure: string | null): Module | null {
    const form = this.formOf(path);
    // This folder counts as a version, since the output has its address in it.
    const folder = fileURLToPath(new URL(".", import.meta.url));
    this.versions ??= [folder, ...__COMPILER_DEPENDENCIES__.map((name) => versionOf(name, folder))];
    // The output's messages have paths from the working directory.
    const variant = ["register", process.cwd(), closure ?? "", form];
    const compiler = (): typeof import("./compile.js") => createRequire(import.meta.url)("./compile.cjs");
    const compile = (text: string, inputs: string): Module | null =>
      compiler().compile({ path, text, closure, form }, inputs);
    return recall(path, variant, compile, this.versions);
  }

  private formOf(path: string): Request["form"] {
    if (COMPILED.test(path)) return this.formats.formOf(path);
    return path.endsWith(".mjs") || (path.endsWith(".js") && packageTypeOf(path) === "module")
      ? "module"
      : "as written";
  }
}

let hooks: Hooks;

/** This is called before any hook. */
export function initialize(program: Program): void {
  hooks ??= new ClosureHooks(program);
}

export const resolve: Hooks["resolve"] = (...args) => hooks.resolve(...args);
export const load: Hooks["load"] = (...args) => hooks.load(...args);

/** Hooks `require` on the thread that calls it, and returns the hooks. */
export function hookRequire(program: Program): Hooks {
  initialize(program);
  hooks.hookRequire();
  return hooks;
}
