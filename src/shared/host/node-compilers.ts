// A thread must compile a module as the main thread would. Most compilers are preloads, and a thread runs those by
// itself. This file brings along the three that it would otherwise lack:
//   - ts-node, if its command or the program has registered it.
//   - tsx's hooks for `import`, which on older Nodes it registers only on the main thread.
//   - `millrace/register`, which a thread does not preload, so that it starts sooner.
// A thread takes them on before its first module, since an inline function has been compiled already.

import { hasSoundHooks, REGISTER_URL } from "../loading/registration.js";
import type { Importer } from "./loader.js";
import { preloadedImports } from "./node-preloads.js";

/** This is what we use of a registered ts-node. */
interface TsNodeService {
  options: object;
  configFilePath: string | undefined;
  enabled(): boolean;
}

/** This is ts-node's main file, and its options as JSON, which leaves out the functions among them. */
type TsNode = [path: string, options: string];

/** This is the key under which ts-node leaves itself on `process`. */
const TS_NODE_SERVICE = Symbol.for("ts-node.register.instance");
const TS_NODE = "millrace.ts-node";
/** This matches tsx by the names of its preloads, and by the URL that its command gives. */
const TSX = /^tsx(\/esm)?$|\/tsx\/dist\/(loader|esm\/index)\.mjs$/;

/** Tells the threads that start from now on of this one's ts-node. */
export function announceCompiler(): void {
  const service: TsNodeService | undefined = Reflect.get(process, TS_NODE_SERVICE);
  if (!service?.enabled()) return;
  const { cache } = process.getBuiltinModule("node:module").createRequire(process.execPath);
  const path = Object.keys(cache).find((file) => /[\\/]ts-node[\\/]dist[\\/]index\.js$/.test(file));
  if (path === undefined) return;
  const options = JSON.stringify({ ...service.options, project: service.configFilePath });
  process.getBuiltinModule("node:worker_threads").setEnvironmentData(TS_NODE, [path, options] satisfies TsNode);
}

/** Registers the main thread's compilers on this one. */
export async function takeOnCompilers(importModule: Importer): Promise<void> {
  const { getEnvironmentData } = process.getBuiltinModule("node:worker_threads");
  const { createRequire } = process.getBuiltinModule("node:module");
  const tsNode = getEnvironmentData(TS_NODE) as TsNode | undefined;
  if (tsNode !== undefined && !(TS_NODE_SERVICE in process)) {
    const [path, options] = tsNode;
    createRequire(path)(path).register(JSON.parse(options));
  }
  const tsx = hasSoundHooks() ? undefined : preloadedImports().find((name) => TSX.test(name));
  if (tsx !== undefined) {
    const require = createRequire(/^(file:|\/)/.test(tsx) ? tsx : `${process.cwd()}/`);
    require("tsx/esm/api").register({ tsconfig: process.env.TSX_TSCONFIG_PATH });
  }
  const register = getEnvironmentData(REGISTER_URL) as string | undefined;
  if (register !== undefined) await importModule(register);
}
