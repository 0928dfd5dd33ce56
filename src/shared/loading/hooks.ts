// These hooks load TypeScript, for task modules and for `millrace/register`. They come last: a name that the program's
// own resolver finds, and a file that its own compiler compiles, are left as they are.
//
// Node's module hooks serve `import`. They do not reach `require` on every version, so that is hooked in the older way,
// and a CommonJS file always goes through it, even if it is imported.

import type { LoadFnOutput, LoadHookContext, ResolveFnOutput, ResolveHookContext } from "node:module";
import { textOf } from "../cache/files.js";
import { build, findEsbuild, type Module, recall } from "./compiler.js";
import { Formats } from "./formats.js";
import { namespaceOf } from "./namespace.js";
import { COMPILED, isRelative, isTypeScript, locate } from "./paths.js";
import { aliasedFile, packageTypeOf } from "./project.js";
import { attempt, HOOKS, isStripper } from "./registration.js";
import { surveyOf } from "./survey.js";
import { detourFor, facadeOf, isDetour, optionsFor, withImportsRestored, withWholeDefaults } from "./wrappers.js";

const { fileURLToPath, pathToFileURL } = process.getBuiltinModule("node:url");

type Eventually<Result> = Result | Promise<Result>;
type Next<Context, Result> = (request: string, context: Context) => Eventually<Result>;

/** This is what we use of Node's loader of CommonJS. */
interface CommonJsLoader {
  prototype: CommonJsModule;
  _extensions: Record<string, (module: CommonJsModule, path: string) => void>;
  _resolveFilename(request: string, parent: CommonJsModule | undefined, ...rest: unknown[]): string;
}

interface CommonJsModule {
  filename?: string | null;
  _compile(source: string, path: string, format?: string): void;
}

/** Node refuses to load TypeScript with one of these codes. */
const REFUSALS = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING)$/;
/** A compiler writes this into an ES module that it has made CommonJS of. */
const CONVERTED = /^Object\.defineProperty\(exports, "__esModule"/m;

/** This matches `import.meta`, and an `await` in a line that is not indented. */
const LOOKS_LIKE_MODULE = /\bimport\.meta\b|^(\w.*)?\bawait\s/m;

function isRequire({ conditions = [] }: { conditions?: Iterable<string> }): boolean {
  return [...conditions].includes("require");
}

/** Says whether what was loaded from the file at `path` is still its own text. */
function isUncompiled(source: LoadFnOutput["source"], path: string): boolean {
  if (source == null) return false;
  const text = typeof source === "string" ? source.replace(/^\uFEFF/, "") : new TextDecoder().decode(source);
  return text === textOf(path);
}

export class Hooks {
  readonly formats: Formats;
  private readonly hasCompiler: boolean;
  /** This is the URL of the thread's entry, if these hooks have seen it. */
  private main: string | undefined;

  /** `hasCompiler` says that the program has a compiler of its own for `require`. */
  constructor(hasCompiler: boolean) {
    this.hasCompiler = hasCompiler;
    this.formats = new Formats(hasCompiler);
  }

  resolve(
    specifier: string,
    context: ResolveHookContext,
    next: Next<ResolveHookContext, ResolveFnOutput>,
  ): Eventually<ResolveFnOutput> {
    if (isRequire(context)) return next(specifier, context);
    const { parentURL } = context;
    const noted = (resolved: ResolveFnOutput): ResolveFnOutput => {
      if (parentURL === undefined) this.main = resolved.url;
      else this.noteImport(parentURL, resolved.url);
      // TypeScript imports JSON with no attribute.
      const isJson = resolved.url.endsWith(".json") && isTypeScript(parentURL ?? "");
      return isJson ? { ...resolved, importAttributes: { type: "json", ...context.importAttributes } } : resolved;
    };
    const fail = (error: unknown): never => {
      throw error;
    };
    return attempt(
      () => next(specifier, context),
      noted,
      (error) => attempt(() => next(this.fileFor(specifier, parentURL) ?? fail(error), context), noted, fail),
    );
  }

  load(url: string, context: LoadHookContext, next: Next<LoadHookContext, LoadFnOutput>): Eventually<LoadFnOutput> {
    if (!url.startsWith("file:") || isRequire(context)) return next(url, context);
    const path = fileURLToPath(url);
    const rewritten = this.rewrite(path);
    const serve = (): Eventually<LoadFnOutput> => {
      const compiled = (): Module => rewritten ?? this.compile(path);
      const isModule = rewritten === undefined ? this.formats.isModule(path) : rewritten.format === "module";
      if (isModule) return { ...compiled(), shortCircuit: true };
      const survey = /\.(ts|[jt]sx)$/.test(path) && url !== this.main ? surveyOf(path) : undefined;
      if (survey?.syntax === "esm") return { format: "module", source: facadeOf(path, survey), shortCircuit: true };
      // Node hands this source to the program's own compiler, which must get the file itself.
      if (this.hasCompiler || !COMPILED.test(path)) return next(url, { ...context, format: "commonjs" });
      return { format: "commonjs", source: detourFor(compiled().source), shortCircuit: true };
    };
    if (rewritten !== undefined) return serve();
    if (!COMPILED.test(path)) return next(url, context);

    // Node's own stripping refuses enums and keeps imports of types, so it serves only where there is no esbuild.
    const strips = Boolean((process.features as { typescript?: unknown }).typescript);
    const hasEsbuild = findEsbuild(path) !== undefined;
    if (strips && !hasEsbuild) return next(url, context);
    // The program's compiler gets such a file through `require`, and only if it can work as CommonJS.
    if (hasEsbuild && this.isForOwnCompiler(path)) return serve();
    // If it were told no format, Node would strip the file to find one.
    const format = context.format ?? (strips ? "module" : undefined);
    return attempt(
      () => next(url, { ...context, format }),
      (output) => (/typescript$/.test(output.format ?? "") || isUncompiled(output.source, path) ? serve() : output),
      (error) => {
        if (!REFUSALS.test((error as NodeJS.ErrnoException)?.code ?? "")) throw error;
        return serve();
      },
    );
  }

  /**
   * Loads a file with the program's own compiler, and returns what `import()` would. It gives nothing for a file that
   * is an ES module. To ask that takes a compile of all that the file imports, so it is asked only if the text suggests
   * it, or after a failure.
   */
  requireWithOwnCompiler(url: string): Record<string, unknown> | undefined {
    const path = fileURLToPath(url);
    // `require` takes no query, such as the one that names a closure.
    if (!this.isForOwnCompiler(path) || new URL(url).search !== "") return undefined;
    const isModule = (): boolean => findEsbuild(path) !== undefined && this.formats.isModule(path);
    if (LOOKS_LIKE_MODULE.test(textOf(path) ?? "") && isModule()) return undefined;
    try {
      return namespaceOf(process.getBuiltinModule("node:module").createRequire(path)(path));
    } catch (error) {
      if (!isModule()) throw error;
      return undefined;
    }
  }

  /** Has this thread's `require` find and compile what these hooks do. */
  hookRequire(): void {
    Reflect.set(globalThis, HOOKS, this);
    const loader = process.getBuiltinModule("node:module").Module as unknown as CommonJsLoader;
    const { _resolveFilename: resolveFilename, _extensions: extensions, prototype } = loader;
    loader._resolveFilename = (request, parent, ...rest) => {
      const next = (name: string): string => resolveFilename.call(loader, name, parent, ...rest);
      if (!parent?.filename) return next(request);
      const parentUrl = pathToFileURL(parent.filename).href;
      const path = this.resolveRequired(request, parentUrl, next);
      this.noteImport(parentUrl, pathToFileURL(path).href);
      return path;
    };
    // Node gives a file to the handler of ".js" if its own ending has none.
    const plain = extensions[".js"];
    for (const [ending, next] of Object.entries(extensions)) {
      extensions[ending] = (module, path) => {
        const isCompiled = COMPILED.test(path);
        const run = ({ source, format }: Module): void =>
          (isCompiled ? prototype : module)._compile.call(module, source, path, format);
        const rewritten = this.rewrite(path);
        if (rewritten !== undefined) return run(rewritten);
        // A compiler that came after these hooks has put its own method there, and waits for the text.
        if (isCompiled && Object.hasOwn(module, "_compile")) return module._compile(textOf(path) as string, path);
        if (!isCompiled || findEsbuild(path) === undefined) return next(module, path);
        module._compile = (source, name, format) => {
          if (isDetour(source) || isUncompiled(source, path)) return run(this.compile(path));
          // Left to guess, Node would try code with `import.meta` as an ES module, and remember that as this file.
          const known = CONVERTED.test(source) ? "commonjs" : format;
          return prototype._compile.call(module, withImportsRestored(source), name, known);
        };
        return (isStripper(next) ? plain : next)(module, path);
      };
    }
  }

  /** A subclass returns a file here that it has changed. */
  protected rewrite(_path: string): Module | undefined {
    return undefined;
  }

  /** A subclass hears of each import and `require` here, and may refuse it by throwing. */
  protected noteImport(_parentUrl: string, _url: string): void {}

  /** Says whether the program has a compiler of its own that takes this file for CommonJS. */
  private isForOwnCompiler(path: string): boolean {
    return this.hasCompiler && !path.endsWith(".mts") && packageTypeOf(path) !== "module";
  }

  /** Returns the URL of the file that TypeScript takes a name for, if that may be other than what Node takes it for. */
  private fileFor(specifier: string, parentUrl = "file:///"): string | undefined {
    if (!parentUrl.startsWith("file:")) return undefined;
    // A dependency's own files do not go by the project's tsconfig.json.
    if (!isRelative(specifier)) {
      return parentUrl.includes("/node_modules/") ? undefined : aliasedFile(specifier, fileURLToPath(parentUrl));
    }
    const { href } = new URL(specifier, parentUrl);
    const found = locate(href);
    return found === href ? undefined : found;
  }

  private resolveRequired(request: string, parentUrl: string, next: (name: string) => string): string {
    // A path is no URL, so a "#" or a "%" in it is part of a name.
    const find = (): string | undefined =>
      this.fileFor(isRelative(request) ? request.replace(/[%#?]/g, encodeURIComponent) : request, parentUrl);
    // Node would take "./config" for config.json, even beside config.ts.
    const first = !this.hasCompiler && isRelative(request) && COMPILED.test(parentUrl) ? find() : undefined;
    try {
      return next(first === undefined ? request : fileURLToPath(first));
    } catch (error) {
      const found = find();
      if (found === undefined) throw error;
      return next(fileURLToPath(found));
    }
  }

  private compile(path: string): Module {
    const form = this.formats.formOf(path);
    const source = recall(path, [form], (text) => {
      const options = optionsFor(form, path, form !== "commonjs" || surveyOf(path).syntax === "esm");
      return withWholeDefaults(build(path, text, options).outputFiles[0].text);
    });
    return { format: form === "commonjs" ? form : "module", source };
  }
}
