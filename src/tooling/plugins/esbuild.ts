// This is the plugin for esbuild.
//
// The threads' bundle must be whole before the main build has seen every file, so a trial build finds the files first.
// The bundle then joins the main build as an asset, which gives it a hashed name, and a place in `outputFiles`, the
// metafile and `serve`.

import { basename, dirname, resolve } from "node:path";
import type { BuildOptions, Metafile, OnLoadResult, Plugin, PluginBuild } from "esbuild";
import { isFailure, ProgramFiles } from "./esbuild-files.js";
import { type Builder, bundleForThreads, provide, survey, type ThreadsBundle } from "./esbuild-threads.js";
import { SCRIPT } from "./files.js";
import { ADDRESS, addressModule, guardedEntries } from "./linking.js";

const NAME = "millrace";

/**
 * Makes the plugin for esbuild. It bundles task modules, and lets spawned functions use the variables, functions and
 * imports around them. It needs `bundle`, and `outdir` or `outfile`.
 *
 * @throws A build error, with file, line and fix, for a closure that cannot work.
 * @example
 * ```js
 * // build.js
 * import { build } from "esbuild";
 * import millrace from "millrace/esbuild";
 *
 * await build({
 *   entryPoints: ["app.ts"],
 *   bundle: true,
 *   platform: "node",
 *   format: "esm",
 *   outdir: "out",
 *   plugins: [millrace()],
 * });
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
      build.onStart(() => program.files.clear());
      provide(build, ADDRESS, () => program.address());
      provide(build, `millrace:${program.assetName}`, () => ({ contents: program.threadsCode, loader: "file" }));
      program.files.serve(build);
    },
  };
}

/** Returns the file that each entry point names, without its ending, which esbuild lets a user leave out. */
function namedEntries({ entryPoints = [] }: BuildOptions, root: string): string[] {
  return Object.values(entryPoints).map((entry) => stemOf(resolve(root, typeof entry === "string" ? entry : entry.in)));
}

function stemOf(path: string): string {
  return path.replace(SCRIPT, "");
}

/** Returns the files that a build has copied, such as images and WebAssembly. */
function assetsOf({ inputs, outputs }: Metafile): string[] {
  const copies = Object.values(outputs).flatMap(({ imports }) => imports.filter(({ kind }) => kind === "file-loader"));
  return copies.flatMap(({ path }) => Object.keys(outputs[path]?.inputs ?? {})).filter((path) => path in inputs);
}

/** A program is the files of one build, and its bundle for threads. */
class Program {
  readonly assetName: string;
  readonly files: ProgramFiles;
  threadsCode = "";
  private readonly build: PluginBuild;
  private readonly options: BuildOptions;
  private readonly forNode: boolean;
  /** The threads' bundle is of the program's kind, so that `require` and `import.meta` mean the same in both. */
  private readonly commonJs: boolean;

  constructor(build: PluginBuild) {
    this.build = build;
    this.options = build.initialOptions;
    const { platform = "browser", format = platform === "node" ? "cjs" : "esm" } = this.options;
    this.forNode = platform === "node";
    this.commonJs = format === "cjs" || (this.forNode && format === "iife");
    this.assetName = `closures.${this.commonJs ? "cjs" : platform === "browser" ? "js" : "mjs"}`;
    // A task module that is an entry point has a file of its own, which is where the program expects it.
    const staysApart = (path: string): boolean => namedEntries(this.options, this.files.root).includes(stemOf(path));
    this.files = new ProgramFiles(build.esbuild, this.options, { staysApart });
  }

  /** Makes the threads' bundle, and returns the module that brings it into the main build. */
  async address(): Promise<OnLoadResult> {
    this.threadsCode = "";
    let trial: Metafile | undefined;
    try {
      trial = await survey(this.builder, this.files);
      const { code, metafile } = await this.bundle(trial);
      this.threadsCode = code;
      const { root } = this.files;
      // The main build copies the assets that only threads use, and watches the files that only they load.
      const assets = assetsOf(metafile).map((path) => `require(${JSON.stringify(resolve(root, path))});`);
      const imports = `import url from "millrace:${this.assetName}";${assets.join("")}\nconst base = ${this.baseUrl()};`;
      return { contents: addressModule(imports, "new URL(url, base)"), resolveDir: root, watchFiles: this.files.paths };
    } catch (error) {
      if (!isFailure(error)) throw error;
      if (trial !== undefined) return { errors: error.errors, watchFiles: this.files.paths };
      // This is only a warning, because what failed the trial fails the main build too, which reports it in full.
      const text = `The closures were not bundled, because the trial build failed: ${error.errors[0].text}`;
      return { contents: addressModule("", '""'), warnings: [{ text }] };
    }
  }

  /** Returns an expression for the URL of the running bundle. */
  private baseUrl(): string {
    const { format, platform } = this.options;
    if (this.commonJs) return 'require("node:url").pathToFileURL(__filename).href';
    const isScript = format === "iife" || (format === undefined && platform !== "neutral");
    return isScript ? "globalThis.document?.currentScript?.src || location.href" : "import.meta.url";
  }

  private async bundle({ outputs }: Metafile): Promise<ThreadsBundle> {
    const { files } = this;
    const entries = Object.values(outputs).flatMap(({ entryPoint }) =>
      entryPoint ? resolve(files.root, entryPoint) : [],
    );
    const members = await files.members();
    const { outdir, outfile = "", sourcemap, sourcesContent, legalComments, assetNames, publicPath } = this.options;
    const options = {
      outfile: resolve(files.root, outdir ?? dirname(outfile), this.assetName),
      format: this.commonJs ? "cjs" : "esm",
      // On Node, stacks need a map. It gives away no source text unless the program's own does.
      sourcemap: sourcemap || this.forNode ? "inline" : false,
      sourcesContent: !!sourcemap && sourcesContent !== false,
      legalComments: legalComments === "none" ? "none" : "eof",
      // The bundle is an asset itself, and so lies beside the others.
      assetNames: assetNames && !publicPath ? basename(assetNames) : assetNames,
    } as const;
    return bundleForThreads(this.builder, files, options, guardedEntries(entries, members));
  }

  /**
   * Runs a build like the user's. What other plugins do as a build starts or ends, such as emptying a folder or
   * starting the program, is for the main build alone. A plugin that fails without its `onStart` is given that.
   */
  private readonly builder: Builder = async (options, setup) => {
    const withheld = new Set<string>();
    const run = (starting: string[]): ReturnType<Builder> => {
      const plugins = (this.options.plugins ?? []).map((other): Plugin => {
        const { name } = other;
        if (name === NAME) return { name, setup };
        const hooks = starting.includes(name) ? {} : { onStart: () => void withheld.add(name) };
        return { name, setup: (build) => other.setup({ ...build, ...hooks, onEnd() {}, onDispose() {} }) };
      });
      return this.build.esbuild.build({ ...this.options, ...options, plugins, write: false, logLevel: "silent" });
    };
    return run([]).catch((error: unknown) => {
      const failed = isFailure(error) && error.errors.some(({ pluginName }) => withheld.has(pluginName));
      return failed ? run(error.errors.map(({ pluginName }) => pluginName)) : Promise.reject(error);
    });
  };
}
