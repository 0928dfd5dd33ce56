// This is the closure transform as a Vite plugin. A closure's module is the file's own id with a query: the development
// server serves it like any other, and a build emits it as a chunk.

import { readFileSync } from "node:fs";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { pathToFileURL } from "node:url";
import { mayHandOver } from "../transform/quick-look.js";
import type { Output } from "../transform/source.js";
import { type Linker, type Transformed, transform } from "../transform/transform.js";
import { COMPILED, changedError, decode, isUsers, QUERY } from "./files.js";
import { linkerFor, sourceOf } from "./on-demand.js";
import { type Emitter, emitChunk, serverChunks } from "./vite-chunks.js";
import { isolation } from "./vite-isolation.js";
import { taskModules } from "./vite-task-modules.js";

/** A plugin for Vite's `plugins`. Its hooks are left out, so that these types need no Vite. */
export interface VitePlugin {
  name: string;
}

/** This is what we use of the `this` that Vite gives a hook. */
interface Context extends Emitter {
  environment: { mode: string; config: { root: string; consumer: "client" | "server" } };
  meta: { rolldownVersion?: string };
  getCombinedSourcemap(): { mappings: string };
  error(error: { message: string; id: string; loc: { file: string; line: number; column: number } }): never;
}

/** This is what we use of the development server. */
interface Server {
  config: { server: { headers?: OutgoingHttpHeaders } };
  middlewares: { use(handler: (request: IncomingMessage, response: ServerResponse, next: () => void) => void): void };
}

const PRELOAD_HELPER = "\0vite/preload-helper.js";
const WORKER_SCRIPT = "browser-worker.js";

/**
 * Makes the plugin that lets spawned functions use the variables, functions and imports around them. It also bundles
 * task modules, and has Vite's servers send the headers for shared memory.
 *
 * ```js
 * export default defineConfig({ plugins: [millrace()] });
 * ```
 */
export default function millrace(): VitePlugin[] {
  const files = new Map<string, Transformed>();
  const plugin = {
    name: "millrace",
    configureServer: serveWorkerScript,
    // Closures' chunks split what was one chunk, and Rolldown would then run the shared parts before their turn.
    outputOptions(this: Context, options: object): object | undefined {
      const { strictExecutionOrder = true } = options as { strictExecutionOrder?: boolean };
      return this.meta.rolldownVersion ? { ...options, strictExecutionOrder } : undefined;
    },
    load(this: Context, id: string): Output | undefined {
      const [path, query] = id.split("?");
      if (!isUsers(path)) return undefined;
      if (runsUnbundled(this)) return query === undefined ? loadUnbundled(this, path) : undefined;
      const name = new URLSearchParams(query).get(QUERY);
      if (name === null) return undefined;
      const output = files.get(`${this.environment.config.consumer} ${path}`)?.module(name, linker(this, path));
      if (output === undefined) throw changedError(path);
      return output;
    },
    // This runs after Vite's own plugins, so the code is JavaScript by now.
    transform(this: Context, code: string, path: string): { code: string; map: string | null } | undefined {
      if (path === PRELOAD_HELPER) return { code: withoutPreloadingInWorkers(code), map: null };
      if (!isUsers(path) || runsUnbundled(this) || !mayHandOver(code)) return undefined;
      const map = COMPILED.test(path) ? this.getCombinedSourcemap() : undefined;
      const { root, consumer } = this.environment.config;
      const file = transform({ path, code, root, map: map?.mappings ? JSON.stringify(map) : undefined });
      if (file === undefined) return undefined;
      // Unless a build is to write source maps, Vite's own compiler keeps none.
      if (map !== undefined) file.placeProblemsAs(() => transform({ ...sourceOf(path, code), root }));
      check(this, file);
      files.set(`${consumer} ${path}`, file);
      return file.step(linker(this, path));
    },
  };
  return [isolation, serverChunks, taskModules, plugin];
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

/**
 * Under Vitest, and for a server in development, Vite evaluates modules itself, and threads must load theirs as Node
 * does.
 */
function runsUnbundled({ environment }: Context): boolean {
  return environment.mode === "dev" && environment.config.consumer === "server";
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

function linker(context: Context, path: string): Linker {
  return {
    whereIs(name: string): string {
      const query = `?${QUERY}=${name}`;
      if (context.environment.mode === "dev") return `{ url: "${query}", base: import.meta.url }`;
      return `{ url: ${emitChunk(context, path + query, "closure")}, base: import.meta.url }`;
    },
  };
}
