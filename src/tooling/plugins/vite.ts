// This is the closure transform as a Vite plugin. A closure's module is the file's own id with a query: the development
// server serves it like any other, and a build emits it as a chunk.

import { existsSync, readFileSync } from "node:fs";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { pathToFileURL } from "node:url";
import { COMPILED } from "../../shared/loading/paths.js";
import { mayHandOver } from "../transform/quick-look.js";
import type { Output } from "../transform/source.js";
import { type Linker, type Transformed, transform } from "../transform/transform.js";
import { changedError, decode, isUsers, QUERY } from "./files.js";
import { linkerFor, sourceOf } from "./on-demand.js";
import { type Emitter, emitChunk, serverChunks } from "./vite-chunks.js";
import { type Environment, Environments } from "./vite-environments.js";
import { isolation } from "./vite-isolation.js";
import { scan } from "./vite-scan.js";
import { taskModules } from "./vite-task-modules.js";

/**
 * A plugin for Vite's `plugins`. Its hooks are left out, so that these types need no Vite.
 *
 * @example
 * ```ts
 * import millrace, { type VitePlugin } from "millrace/vite";
 *
 * const plugins: VitePlugin[] = millrace();
 * console.log(plugins.every(({ name }) => name.startsWith("millrace"))); // true
 * ```
 */
export interface VitePlugin {
  /** The name that Vite shows in its messages. */
  name: string;
}

/** This is what we use of the `this` that Vite gives a hook. */
interface Context extends Emitter {
  meta: { rolldownVersion?: string };
  getCombinedSourcemap(): { mappings: string };
  error(error: { message: string; id: string; loc: { file: string; line: number; column: number } }): never;
}

/** This is what we use of the development server. */
interface Server {
  config: { server: { headers?: OutgoingHttpHeaders } };
  middlewares: { use(handler: (request: IncomingMessage, response: ServerResponse, next: () => void) => void): void };
}

type HookOptions = { ssr?: boolean };

const PRELOAD_HELPER = "\0vite/preload-helper.js";
const WORKER_SCRIPT = "browser-worker.js";

/**
 * Makes the plugin for Vite 5 or later. It bundles task modules, and lets spawned functions use the variables,
 * functions and imports around them. It also has Vite's servers send the two headers that shared memory needs.
 *
 * @throws A build error, with file, line and fix, for a closure that cannot work.
 * @example
 * ```js
 * // vite.config.js
 * import millrace from "millrace/vite";
 *
 * export default { plugins: [millrace()] };
 * ```
 */
export default function millrace(): VitePlugin[] {
  const files = new Map<string, Transformed>();
  const environments = new Environments();
  const plugin = {
    name: "millrace",
    configureServer: serveWorkerScript,
    // Closures' chunks split what was one chunk, and Rolldown would then run the shared parts before their turn.
    outputOptions(this: Context, options: object): object | undefined {
      const { strictExecutionOrder = true } = options as { strictExecutionOrder?: boolean };
      return this.meta.rolldownVersion ? { ...options, strictExecutionOrder } : undefined;
    },
    load(this: Context, id: string, options?: HookOptions): Output | undefined {
      const [path, query] = id.split("?");
      if (!isUsersFile(path)) return undefined;
      const environment = environments.of(this, options);
      if (environment.unbundled) return query === undefined ? loadUnbundled(this, path) : undefined;
      const name = new URLSearchParams(query).get(QUERY);
      if (name === null) return undefined;
      const output = files.get(`${environment.server} ${path}`)?.module(name, linker(this, environment, path));
      if (output === undefined) throw changedError(path);
      return output;
    },
    // This runs after Vite's own plugins, so the code is JavaScript by now.
    transform(this: Context, code: string, path: string, options?: HookOptions): object | undefined {
      if (path === PRELOAD_HELPER) return { code: withoutPreloadingInWorkers(code), map: null };
      const environment = environments.of(this, options);
      if (environment.unbundled || !mayHandOver(code) || !isUsersFile(path)) return undefined;
      const map = COMPILED.test(path) ? this.getCombinedSourcemap() : undefined;
      const { root, server } = environment;
      const file = transform({ path, code, root, map: map?.mappings ? JSON.stringify(map) : undefined });
      if (file === undefined) return undefined;
      // Unless a build is to write source maps, Vite's own compiler keeps none.
      if (map !== undefined) file.placeProblemsAs(() => transform({ ...sourceOf(path, code), root }));
      check(this, file);
      files.set(`${server} ${path}`, file);
      return file.step(linker(this, environment, path));
    },
  };
  return [environments.plugin, isolation, scan, serverChunks(environments), taskModules(environments), plugin];
}

/** Another plugin may have made up the module, with an id that starts with a null character or looks like a path. */
function isUsersFile(id: string): boolean {
  return isUsers(id) && existsSync(id);
}

/** Vite would put an `import` into "millrace/worker", which is a classic script, and which a strict CSP calls for. */
function serveWorkerScript({ config, middlewares }: Server): void {
  middlewares.use((request, response, next) => {
    if (!request.url?.endsWith(`/dist/${WORKER_SCRIPT}`)) return next();
    const script = readFileSync(new URL(`../${WORKER_SCRIPT}`, import.meta.url));
    response.writeHead(200, { ...config.server.headers, "Content-Type": "text/javascript" }).end(script);
  });
}

/** A build sends each `import()` through a helper that needs a `document`, and closures share the page's chunks. */
function withoutPreloadingInWorkers(helper: string): string {
  return helper.replace(/function preload\((\w+)[^)]*\)\s*\{/, '$& if (typeof document === "undefined") return $1();');
}

function loadUnbundled(context: Context, path: string): Output | undefined {
  const text = decode(readFileSync(path));
  const file = mayHandOver(text) ? transform(sourceOf(path, text)) : undefined;
  if (file !== undefined) check(context, file);
  return file?.main(linkerFor(pathToFileURL(path).href));
}

function check(context: Context, { errors }: Transformed): void {
  for (const { message, file, line, column } of errors)
    context.error({ message, id: file, loc: { file, line, column } });
}

function linker(context: Context, environment: Environment, path: string): Linker {
  return {
    whereIs(name: string): string {
      const query = `?${QUERY}=${name}`;
      if (environment.serving) return `{ url: "${query}", base: import.meta.url }`;
      return `{ url: ${emitChunk(context, environment, path + query, "closure")}, base: import.meta.url }`;
    },
  };
}
