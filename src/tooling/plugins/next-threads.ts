// This file makes the threads' bundle for a server of Next.js. A loader sees one file at a time, so esbuild follows the
// imports of all routes to find the members.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { join, resolve } from "node:path";
import * as esbuild from "esbuild";
import { withMetadata } from "../../shared/loading/metadata.js";
import { PACKAGE } from "../transform/origins.js";
import { isFailure, ProgramFiles } from "./esbuild-files.js";
import { type Builder, bundleForThreads, provide, survey } from "./esbuild-threads.js";
import { isUsers, SCRIPT } from "./files.js";
import { inEnvironment, type LoaderOptions, NAMES_PACKAGE, THREADS_FILE } from "./next-files.js";

const SOURCE_FOLDERS = [".", "src"];
/** These match the files that Next itself loads: in each of these folders, and beside them. */
const ROUTES = {
  app: /(^|[\\/])(route|page|layout|template|default|loading|forbidden|unauthorized|[\w-]*(not-found|error|image|icon)\d?|sitemap|robots|manifest)\.[^\\/]+$/,
  pages: /./,
};
const ROOT_FILES = /^(instrumentation|middleware|proxy)\./;

/** Bundled CommonJS needs these, which an ES module lacks. */
const COMMON_JS_NAMES =
  'const __filename = process.getBuiltinModule("node:url").fileURLToPath(import.meta.url.split("#")[0]), ' +
  '__dirname = process.getBuiltinModule("node:path").dirname(__filename), ' +
  'require = process.getBuiltinModule("node:module").createRequire(__filename);';

/** A server is the files of one project, as threads get them. */
export class Server {
  readonly files: ProgramFiles;
  private readonly options: esbuild.BuildOptions;
  private readonly loaderOptions: LoaderOptions;

  constructor(root: string, loaderOptions: LoaderOptions, mode: string) {
    this.loaderOptions = loaderOptions;
    this.options = {
      absWorkingDir: root,
      bundle: true,
      platform: "node",
      format: "esm",
      target: "node20.19",
      jsx: "automatic",
      loader: { ".js": "jsx" },
      tsconfig: loaderOptions.tsconfig || undefined,
      define: definitions(loaderOptions, mode),
      logLevel: "silent",
    };
    this.files = new ProgramFiles(esbuild, this.options, {
      skips: (text) => !NAMES_PACKAGE.test(text),
      precompile: withMetadata,
    });
  }

  /** These folders hold the routes. */
  get folders(): { path: string; routes: RegExp }[] {
    const all = SOURCE_FOLDERS.flatMap((source) =>
      Object.entries(ROUTES).map(([name, routes]) => ({ path: join(this.files.root, source, name), routes })),
    );
    return all.filter(({ path }) => existsSync(path));
  }

  /** Returns the bundle, the files that went into it, and the packages that it loads at run time. */
  async bundle(): Promise<{ code: string; inputs: string[]; packages: string[] }> {
    const { root } = this.files;
    // A mistake in some other file is for Next to report, and does not keep esbuild from the rest.
    const trial = this.builder(
      { entryPoints: this.entries(), outdir: root, outExtension: { ".js": ".trial.js" } },
      ownFilesOnly,
    );
    await survey(trial, this.files).catch((error: unknown) => isFailure(error) || Promise.reject(error));
    const builder = this.builder({ external: this.externals() }, (build) => {
      // Next has this marker built in, so a project need not install it.
      provide(build, "server-only", () => ({ contents: "" }));
    });
    const { code, metafile } = await bundleForThreads(builder, this.files, {
      outfile: join(root, THREADS_FILE),
      sourcemap: "inline",
      sourcesContent: false,
      banner: { js: COMMON_JS_NAMES },
    });
    const imports = Object.values(metafile.outputs).flatMap((output) => output.imports.map(({ path }) => path));
    return {
      code,
      inputs: Object.keys(metafile.inputs)
        .map((path) => resolve(root, path))
        .filter(existsSync),
      packages: [...new Set(imports)].filter((path) => !isBuiltin(path)),
    };
  }

  private builder(own: esbuild.BuildOptions, ownSetup: (build: esbuild.PluginBuild) => void): Builder {
    return (options, setup) => {
      const plugins = [setup, ownSetup].map((step) => ({ name: PACKAGE, setup: step }));
      return esbuild.build({ ...this.options, ...own, ...options, plugins, write: false });
    };
  }

  private entries(): string[] {
    const matching = (folder: string, pattern: RegExp, recursive: boolean): string[] =>
      (existsSync(folder) ? (readdirSync(folder, { recursive }) as string[]) : [])
        .filter((name) => pattern.test(name) && SCRIPT.test(name))
        .map((name) => join(folder, name));
    return [
      ...this.folders.flatMap(({ path, routes }) => matching(path, routes, true)),
      ...SOURCE_FOLDERS.flatMap((source) => matching(join(this.files.root, source), ROOT_FILES, false)),
    ];
  }

  /** Returns the packages that Next leaves out of its own bundles, such as those with native addons. */
  private externals(): string[] {
    const { external, bundled } = this.loaderOptions;
    let listed: string[] = [];
    try {
      const list = createRequire(join(this.files.root, "_")).resolve("next/dist/lib/server-external-packages.jsonc");
      listed = JSON.parse(readFileSync(list, "utf8").replace(/^\s*\/\/.*/gm, ""));
    } catch {
      // The list is no public part of Next. Without it, the user's own still holds.
    }
    return [...external, ...listed.filter((name) => !bundled.includes(name))];
  }
}

/** Returns the values that Next writes into a route's code, and which a server's environment therefore need not have. */
function definitions({ constants }: LoaderOptions, mode: string): Record<string, string> {
  // In development Next keeps the environment up to date, and threads read that.
  const names = mode === "production" ? Object.keys(process.env).filter((name) => name.startsWith("NEXT_PUBLIC_")) : [];
  const variables = {
    ...Object.fromEntries(names.map((name) => [name, process.env[name]])),
    NODE_ENV: mode,
    NEXT_RUNTIME: "nodejs",
  };
  const all = Object.entries({ ...inEnvironment(variables), ...constants });
  return Object.fromEntries(all.map(([name, value]) => [name, JSON.stringify(value)]));
}

/** Keeps a build from going into dependencies, style sheets, images, and whatever only Next can resolve. */
function ownFilesOnly(build: esbuild.PluginBuild): void {
  build.onResolve({ filter: /./ }, async ({ path, importer, resolveDir, kind, pluginData }) => {
    if (pluginData === PACKAGE || kind === "entry-point") return undefined;
    const found = await build.resolve(path, { importer, resolveDir, kind, pluginData: PACKAGE });
    return isUsers(found.path) ? { path: found.path } : { path, external: true };
  });
}
