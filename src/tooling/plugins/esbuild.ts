// This is the closure transform as an esbuild plugin.
//
// All of a program's closures go into one more bundle, so that they share their imports on a thread. It must be whole
// before the main build has seen every file, so a trial build finds the files first. It then joins the main build as
// an asset, which gives it a hashed name, and a place in `outputFiles`, the metafile and `serve`.

import { readFile } from "node:fs/promises";
import { dirname, extname, relative, resolve } from "node:path";
import type {
  BuildFailure,
  BuildOptions,
  BuildResult,
  OnLoadResult,
  PartialMessage,
  Plugin,
  PluginBuild,
} from "esbuild";
import { mayHandOver } from "../transform/quick-look.js";
import { type Source, withInlineMap } from "../transform/source.js";
import { type ClosureError, type Linker, type Transformed, transform } from "../transform/transform.js";
import { withReloading } from "./esbuild-reloading.js";
import {
  compiledSource,
  compileOptions,
  decode,
  entryMessage,
  isUsers,
  needsCompiling,
  QUERY,
  SCRIPT,
} from "./files.js";

const NAME = "millrace";
/** This module tells generated code where the closures' bundle is. */
const ADDRESS = "millrace:address";
const ASSET = "millrace:asset";
/** Node reads a module's source map only if it was told to before it loaded the module. */
const SOURCE_MAPS_ON = "data:text/javascript,process.setSourceMapsEnabled%3F.(true)";

/**
 * Makes the plugin that lets spawned functions use the variables, functions and imports around them.
 *
 * ```js
 * await build({ entryPoints: ["app.ts"], bundle: true, outdir: "out", platform: "node", plugins: [millrace()] });
 * ```
 */
export default function millrace(): Plugin {
  return {
    name: NAME,
    setup(build) {
      const { bundle, outdir, outfile } = build.initialOptions;
      if (!bundle || !(outdir || outfile)) {
        throw new Error("Closures are bundled into a file beside the output. Set bundle: true, and outdir or outfile.");
      }
      const program = new Program(build);
      build.onStart(() => program.forget());
      program.install(build, `import url from "${ASSET}";`, "url");
      build.onResolve({ filter: /^millrace:asset$/ }, () => ({ path: program.assetName, namespace: ASSET }));
      build.onLoad({ filter: /./, namespace: ASSET }, () => program.asset());
    },
  };
}

function linkerFor(file: Transformed): Linker {
  if (!file.isModule) return { whereIs: () => `require("${ADDRESS}").default` };
  return {
    whereIs: (_name, prefix) => `${prefix}Address`,
    declarations: (prefix) => `import ${prefix}Address from "${ADDRESS}";\n`,
  };
}

async function messageOf({ text, file, line, column }: ClosureError): Promise<PartialMessage> {
  const lineText = decode(await readFile(file)).split(/\r\n?|\n/)[line - 1] ?? "";
  return { text, location: { file, line, column: Buffer.byteLength(lineText.slice(0, column)), lineText } };
}

function isFailure(error: unknown): error is BuildFailure {
  return Array.isArray((error as BuildFailure | undefined)?.errors);
}

/** A program is the files of one build, and the bundle of their closures. */
class Program {
  readonly assetName: string;
  private readonly build: PluginBuild;
  private readonly options: BuildOptions;
  private readonly folder: string;
  private readonly forNode: boolean;
  /** The closures' bundle is of the program's kind, so that `require` and `import.meta` mean the same in both. */
  private readonly commonJs: boolean;
  private readonly files = new Map<string, Promise<Transformed | undefined>>();

  constructor(build: PluginBuild) {
    this.build = build;
    this.options = build.initialOptions;
    const { platform = "browser", format = platform === "node" ? "cjs" : "esm" } = this.options;
    this.folder = this.options.absWorkingDir ?? process.cwd();
    this.forNode = platform === "node";
    this.commonJs = format === "cjs" || (this.forNode && format === "iife");
    this.assetName = `closures.${this.commonJs ? "cjs" : platform === "browser" ? "js" : "mjs"}`;
  }

  /** Forgets all files, before a rebuild. */
  forget(): void {
    this.files.clear();
  }

  /** Has `build` transform files. `url` is an expression for the closures' bundle, relative to the running one. */
  install(build: PluginBuild, imports: string, url: string): void {
    const { format, platform } = build.initialOptions;
    let base = "import.meta.url";
    if (this.commonJs) base = 'require("node:url").pathToFileURL(__filename).href';
    else if (format === "iife" || (format === undefined && platform !== "neutral")) {
      base = "globalThis.document?.currentScript?.src || location.href";
    }
    const prelude = this.forNode ? JSON.stringify(SOURCE_MAPS_ON) : "undefined";
    const contents = `${imports} export default { url: ${url}, base: ${base}, prelude: ${prelude} };`;
    build.onResolve({ filter: /^millrace:address$/ }, () => ({ path: "address", namespace: NAME }));
    build.onLoad({ filter: /^address$/, namespace: NAME }, () => ({ contents }));
    build.onLoad({ filter: SCRIPT, namespace: "file" }, ({ path, suffix }) => this.load(path, suffix));
  }

  /** Returns the closures' bundle, as a file for the main build. */
  async asset(): Promise<OnLoadResult> {
    try {
      const trial = { minify: false, sourcemap: false, splitting: false, metafile: true };
      const { metafile } = await this.rebuild(trial, (build) => this.install(build, "", '""'));
      const entries = Object.values(metafile?.outputs ?? {}).flatMap(({ entryPoint }) => entryPoint ?? []);
      const guarded = new Set<string>();
      for (const path of entries.map((entry) => resolve(this.folder, entry))) {
        // Of several entries, one without closures may well be a library or a task module.
        if (entries.length === 1 || (await this.files.get(path))?.names.length) guarded.add(path);
      }
      return await this.bundleClosures(guarded).then(
        ({ outputFiles }) => ({
          contents: withReloading(outputFiles.find(({ path }) => path.endsWith(this.assetName))?.text ?? ""),
          loader: "file",
        }),
        (error: unknown) => (isFailure(error) ? { errors: error.errors } : Promise.reject(error)),
      );
    } catch (error) {
      if (!isFailure(error)) throw error;
      // This is only a warning, because what failed the trial fails the main build too, which reports it in full.
      const text = `The closures were not bundled, because the trial build failed: ${error.errors[0].text}`;
      return { contents: "", loader: "file", warnings: [{ text }] };
    }
  }

  private async bundleClosures(entries: Set<string>): Promise<BuildResult<{ write: false }>> {
    // Each closure's module runs when it is first asked for, so that none pays for another's imports.
    const exported = new Map<string, string>();
    for (const path of [...this.files.keys()].sort()) {
      for (const name of (await this.files.get(path))?.names ?? []) exported.set(name, path);
    }
    const contents = [...exported.keys()]
      .map((name) => `export const ${name} = () => import("millrace:${name}").then((module) => module.${name}());\n`)
      .join("");
    const { outdir, outfile = "", sourcemap, sourcesContent } = this.options;
    const options: BuildOptions = {
      entryPoints: undefined,
      stdin: { contents, sourcefile: this.assetName },
      outdir: undefined,
      outfile: resolve(this.folder, outdir ?? dirname(outfile), this.assetName),
      format: this.commonJs ? "cjs" : "esm",
      globalName: undefined,
      splitting: false,
      // On Node, stacks need a map. It gives away no source text unless the program's own does.
      sourcemap: sourcemap || this.forNode ? "inline" : false,
      sourcesContent: !!sourcemap && sourcesContent !== false,
      legalComments: this.options.legalComments === "none" ? "none" : "eof",
    };
    return this.rebuild(options, (build) => {
      build.onResolve({ filter: /^millrace:closure_/ }, ({ path }) => {
        const name = path.slice("millrace:".length);
        return { path: exported.get(name), suffix: `?${QUERY}=${name}` };
      });
      build.onLoad({ filter: SCRIPT, namespace: "file" }, async ({ path, suffix }) => {
        if (!entries.has(path) || suffix.startsWith(`?${QUERY}=`)) return undefined;
        // The rest stays for the sake of its exports. Only a closure that needs it ever gets this far.
        const refusal = `throw new Error(${JSON.stringify(entryMessage(relative(this.folder, path)))});`;
        return { contents: refusal + decode(await readFile(path)).replace(/^#!/, "//"), loader: "default" };
      });
      this.install(build, "", '""');
    });
  }

  /** Runs a build like the user's, in memory, with `setup` in this plugin's place. */
  private rebuild(options: BuildOptions, setup: Plugin["setup"]): Promise<BuildResult<{ write: false }>> {
    // What the other plugins do when a build has ended, such as starting the program, is for the main build alone.
    const plugins = (this.options.plugins ?? []).map((other): Plugin => {
      if (other.name === NAME) return { name: NAME, setup };
      return { name: other.name, setup: (build) => other.setup({ ...build, onEnd() {}, onDispose() {} }) };
    });
    return this.build.esbuild.build({ ...this.options, ...options, plugins, write: false, logLevel: "silent" });
  }

  private async load(path: string, suffix: string): Promise<OnLoadResult | undefined> {
    if (!isUsers(path)) return undefined;
    if (!this.files.has(path)) this.files.set(path, this.analyse(path));
    const file = await this.files.get(path);
    if (file === undefined) return undefined;
    const { errors } = file;
    if (errors.length > 0) return { errors: await Promise.all(errors.map(messageOf)) };
    const name = new URLSearchParams(suffix).get(QUERY);
    const output = name === null ? file.main(linkerFor(file)) : file.module(name, linkerFor(file));
    return output && { contents: withInlineMap(output), loader: "js" };
  }

  private async analyse(path: string): Promise<Transformed | undefined> {
    const source = await this.read(path);
    return source && transform({ ...source, root: this.folder });
  }

  private async read(path: string): Promise<Source | undefined> {
    const code = decode(await readFile(path));
    if (!mayHandOver(code)) return undefined;
    const { absWorkingDir, tsconfig, tsconfigRaw, loader, jsx, jsxDev, jsxFactory, jsxFragment, jsxImportSource } =
      this.options;
    if (!needsCompiling(path, code) && (loader?.[extname(path)] ?? "js") === "js") return { path, code };
    const options = {
      absWorkingDir,
      tsconfig,
      tsconfigRaw,
      loader,
      jsx,
      jsxDev,
      jsxFactory,
      jsxFragment,
      jsxImportSource,
    };
    try {
      return compiledSource(path, await this.build.esbuild.build(compileOptions(path, options)));
    } catch (error) {
      // Left to esbuild, the file gives the same error again, in the main build.
      if (isFailure(error)) return undefined;
      throw error;
    }
  }
}
