// A thread must compile a module as the main thread would. Most compilers are preloads, and a thread runs those by
// itself. This file brings along the three that it would otherwise lack:
//   - ts-node, if its command or the program has registered it.
//   - tsx's hooks for `import`, which on older Nodes it registers only on the main thread.
//   - `millrace/register`, which a thread does not preload, so that it starts sooner.
// A thread takes them on before its first module, since an inline function has been compiled already.

import { resolveFrom } from "../../loading/paths.js";
import { hasSoundHooks, REGISTER_URL } from "../../loading/registration.js";
import type { Importer } from "../loader.js";
import { preloadedImports } from "./preloads.js";

/** This is what we use of a registered ts-node. */
interface TsNodeService {
  options: { logError?: boolean };
  config: { options: { emitDecoratorMetadata?: boolean } };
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
  // To check types takes each thread seconds, and only decorators' metadata needs them.
  const checks = service.config.options.emitDecoratorMetadata ? {} : { transpileOnly: true, typeCheck: false };
  const options = JSON.stringify({ ...service.options, ...checks, project: service.configFilePath });
  process.getBuiltinModule("node:worker_threads").setEnvironmentData(TS_NODE, [path, options] satisfies TsNode);
}

function takeOnTsNode(): void {
  const announced = process.getBuiltinModule("node:worker_threads").getEnvironmentData(TS_NODE) as TsNode | undefined;
  if (announced !== undefined && !(TS_NODE_SERVICE in process)) {
    const [path, options] = announced;
    process.getBuiltinModule("node:module").createRequire(path)(path).register(JSON.parse(options));
  }
  // A thread checks a module without the global types that the program's other files declare, so an error may be false.
  const service: TsNodeService | undefined = Reflect.get(process, TS_NODE_SERVICE);
  if (service !== undefined) service.options.logError = true;
}

async function takeOnTsx(importModule: Importer): Promise<void> {
  const preload = hasSoundHooks() ? undefined : preloadedImports().find((name) => TSX.test(name));
  if (preload === undefined) return;
  const { pathToFileURL } = process.getBuiltinModule("node:url");
  const from = /^(file:|\/)/.test(preload) ? preload : `${process.cwd()}/`;
  // Only the form of this API that is an ES module can find its own hooks. Early releases of tsx lack both.
  const api = resolveFrom(from, "tsx/esm/api")?.replace(/\.cjs$/, ".mjs");
  if (api === undefined) return;
  const { register } = (await importModule(pathToFileURL(api).href)) as { register(options: object): void };
  register({ tsconfig: process.env.TSX_TSCONFIG_PATH });
}

/** Registers the main thread's compilers on this one. */
export async function takeOnCompilers(importModule: Importer): Promise<void> {
  takeOnTsNode();
  await takeOnTsx(importModule);
  const register = process.getBuiltinModule("node:worker_threads").getEnvironmentData(REGISTER_URL);
  if (register !== undefined) await importModule(register as string);
}
