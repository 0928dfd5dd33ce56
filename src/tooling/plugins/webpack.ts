// This is the plugin for webpack.
//
// The threads' bundle is a worker entry of the same compilation, so it gets the user's loaders, aliases, externals and
// minifier. Its modules are in a layer of their own, where the package and the address mean something else. Its entry
// starts out empty, and is built again once the other modules have told of their members.

import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { PACKAGE } from "../transform/origins.js";
import { SCRIPT } from "./files.js";
import {
  ADDRESS,
  ADDRESS_ON_THREADS,
  addressModule,
  guardedEntries,
  type Member,
  PACKAGE_ON_THREADS,
  threadsEntry,
} from "./linking.js";
import type { WebpackModule } from "./loader-context.js";
import { forgetFailedModules } from "./webpack-reloading.js";
import type { Compilation, Compiler } from "./webpack-types.js";

/**
 * A plugin for webpack's `plugins`. The compiler's type is left out, so that these types need no webpack.
 *
 * @example
 * ```ts
 * import millrace, { type WebpackPlugin } from "millrace/webpack";
 *
 * const plugin: WebpackPlugin = millrace();
 * console.log(typeof plugin.apply); // function
 * ```
 */
export interface WebpackPlugin {
  /** Hooks the plugin into a compiler. Only webpack calls it. */
  apply(compiler: object): void;
}

/** This names the plugin, its layer, and the scheme of the modules that no file holds. */
const NAME = "millrace";
const CHUNK = "millrace-threads";
const LOADER = fileURLToPath(new URL("./webpack-loader.js", import.meta.url));

const enum Made {
  ADDRESS = "millrace:address",
  ADDRESS_ON_THREADS = "millrace:address-on-threads",
  PACKAGE_ON_THREADS = "millrace:package",
  ENTRY = "millrace:threads",
}

/**
 * Makes the plugin for webpack 5.92 or later. It bundles task modules, and lets spawned functions use the variables,
 * functions and imports around them.
 *
 * @throws A build error, with file, line and fix, for a closure that cannot work.
 * @example
 * ```js
 * // webpack.config.js
 * import millrace from "millrace/webpack";
 *
 * export default {
 *   target: "node",
 *   entry: "./app.js",
 *   output: { filename: "app.cjs" },
 *   plugins: [millrace()],
 * };
 * ```
 */
export default function millrace(): WebpackPlugin {
  return { apply: (compiler) => install(compiler as Compiler) };
}

function install(compiler: Compiler): void {
  if (compiler.webpack === undefined || "rspack" in compiler) {
    throw new Error("millrace/webpack needs webpack 5. With another bundler, make each task module an entry point.");
  }
  const bundles = new WeakMap<Compilation, ThreadsBundle>();
  let bundle: ThreadsBundle | undefined;
  const isGuarded = (path: string): boolean => bundle?.guarded.has(path) ?? false;
  // Older versions of webpack 5 have layers only as an experiment.
  compiler.options.experiments.layers ??= true;
  compiler.options.module.rules.push(
    { test: SCRIPT, enforce: "post", loader: LOADER },
    {
      issuerLayer: NAME,
      resource: isGuarded,
      resourceQuery: /^$/,
      enforce: "post",
      loader: LOADER,
      options: { refuse: true },
    },
    // webpack takes a call of `String` there for the start of a worker, and so makes an entry of its argument.
    { scheme: NAME, parser: { worker: ["String()"] } },
  );

  compiler.hooks.normalModuleFactory.tap(NAME, (factory) => {
    factory.hooks.beforeResolve.tap(NAME, (data) => {
      const onThreads = data.contextInfo.issuerLayer === NAME;
      if (data.request === ADDRESS) data.request = onThreads ? Made.ADDRESS_ON_THREADS : Made.ADDRESS;
      else if (data.request === PACKAGE && onThreads) data.request = Made.PACKAGE_ON_THREADS;
      else if (data.request === `./${Made.ENTRY}`) {
        data.request = Made.ENTRY;
        // A module is in its issuer's layer.
        data.contextInfo = { ...data.contextInfo, issuerLayer: NAME };
      }
    });
  });
  compiler.hooks.compilation.tap(NAME, (compilation) => {
    const own = new ThreadsBundle(compiler, compilation);
    bundles.set(compilation, own);
    if (compilation.compiler === compiler) bundle = own;
    forgetFailedModules(compiler, compilation, CHUNK);
    const { readResource } = compiler.webpack.NormalModule.getCompilationHooks(compilation);
    readResource.for(NAME).tapPromise(NAME, async (context) => {
      context.cacheable(context.resource !== Made.ENTRY);
      return own.sourceOf(context.resource as Made);
    });
  });
  // A child compiler, such as one for a service worker, inherits this listener and the one above.
  compiler.hooks.finishMake.tapPromise(NAME, async (compilation) => bundles.get(compilation)?.fill());
}

/** This is the threads' bundle of one compilation. */
class ThreadsBundle {
  guarded = new Set<string>();
  private readonly compilation: Compilation;
  /** A page finds its chunks through the public path, and a server beside its own file. */
  private readonly forPage: boolean;
  private members: Member[] = [];

  constructor(compiler: Compiler, compilation: Compilation) {
    this.compilation = compilation;
    this.forPage = !compiler.options.externalsPresets.node || Boolean(compiler.options.externalsPresets.web);
  }

  sourceOf(module: Made): string {
    if (module === Made.PACKAGE_ON_THREADS) return PACKAGE_ON_THREADS;
    if (module === Made.ADDRESS_ON_THREADS) return ADDRESS_ON_THREADS;
    const filename = this.filename();
    if (module === Made.ADDRESS) return addressModule(locator(filename, this.forPage), "locate()");
    // A worker from a blob cannot tell the public path by itself, nor use a relative one.
    const root = posix.relative(posix.dirname(`/${filename}`), "/") || ".";
    const opening = this.forPage ? `__webpack_public_path__ = new URL("${root}/", url).href;` : "";
    // In a request, this keeps a `#` or a `?` from ending the path.
    return threadsEntry(this.members, ({ path, query }) => path.replace(/[#?]/g, "\0$&") + query, opening);
  }

  /** Builds the entry with all members. Those may have closures and task modules of their own, which then join them. */
  async fill(): Promise<void> {
    const { compilation } = this;
    const entry = [...compilation.modules].find(({ resource }) => resource === Made.ENTRY);
    if (entry === undefined) return;
    for (let members = this.membersFound(); members.length > this.members.length; members = this.membersFound()) {
      this.members = members;
      this.guarded = guardedEntries(this.entries(), members);
      await promisify(compilation.rebuildModule).call(compilation, entry);
      // Without this, webpack would answer the next request with the result of this one.
      compilation.rebuildQueue.invalidate(entry);
    }
  }

  private membersFound(): Member[] {
    const all = [...this.compilation.modules].flatMap(
      (module: WebpackModule) => module.buildInfo?.millraceMembers ?? [],
    );
    return [...new Map(all.map((member) => [member.key, member])).values()];
  }

  /** Returns the file that each entry ends with. Those before it are polyfills and the like. */
  private entries(): string[] {
    const { entries, moduleGraph } = this.compilation;
    return [...entries.values()].flatMap(
      ({ dependencies }) => moduleGraph.getModule(dependencies.at(-1))?.resource ?? [],
    );
  }

  /** Returns the name of the entry's file, which has the folder and the ending of the user's chunks. */
  private filename(): string {
    const { chunkFilename, module } = this.compilation.outputOptions;
    // A function may ask anything of a chunk. In its place Node gets an ending that no package.json can overrule.
    const plain = module ? "a.mjs" : this.forPage ? "a.js" : "a.cjs";
    const model = typeof chunkFilename === "string" ? chunkFilename.replace(/\?.*/, "") : plain;
    return posix.join(posix.dirname(model), `${CHUNK}.[contenthash:8]${posix.extname(model)}`);
  }
}

/** Returns the code of `locate()`, which gives the URL of the threads' bundle. */
function locator(filename: string, forPage: boolean): string {
  const options = JSON.stringify({ name: CHUNK, filename });
  const url = `String(/* webpackEntryOptions: ${options} */ new URL("./${Made.ENTRY}", import.meta.url))`;
  if (forPage) return `function locate() { return ${url}; }`;
  return `function locate() {
  const publicPath = __webpack_public_path__;
  __webpack_public_path__ = "";
  const url = ${url};
  __webpack_public_path__ = publicPath;
  return url;
}`;
}
