// This is the plugin for Next.js. Turbopack takes loaders but no plugins, so all the work is in next-loader.ts, which
// serves webpack as well. A program then behaves the same under both.

import { fileURLToPath } from "node:url";
import { PACKAGE } from "../transform/origins.js";
import { SCRIPT } from "./files.js";
import { ADDRESS_FILE, type LoaderOptions, THREADS_FILE } from "./next-files.js";

/** This is what we use of Next's configuration. */
interface Config {
  serverExternalPackages?: string[];
  transpilePackages?: string[];
  typescript?: { tsconfigPath?: string };
  turbopack?: { rules?: Record<string, unknown> };
  webpack?: ((config: WebpackConfig, context: { nextRuntime?: string }) => WebpackConfig) | null;
}

interface WebpackConfig {
  module: { rules: object[] };
}

const LOADER = fileURLToPath(new URL("./next-loader.js", import.meta.url));
const SCRIPTS = "*.{js,jsx,mjs,cjs,ts,tsx,mts,cts}";

/**
 * Adds to a configuration of Next.js what bundles the task modules and closures of its server. The configuration may
 * also be a function or a promise.
 *
 * ```js
 * export default withMillrace({ output: "standalone" });
 * ```
 */
export default function withMillrace<Given extends object>(given: Given = {} as Given): Given {
  if (typeof given === "function") {
    return (async (...args: unknown[]) => withMillrace(await Reflect.apply(given, undefined, args))) as Given;
  }
  if (given instanceof Promise) return given.then(withMillrace) as Given;
  const config: Config = given;
  const options: LoaderOptions = {
    external: config.serverExternalPackages ?? [],
    bundled: config.transpilePackages ?? [],
    tsconfig: config.typescript?.tsconfigPath ?? "",
    turbopack: true,
  };
  const rules = { ...config.turbopack?.rules };
  const add = (glob: string, ...conditions: unknown[]): void => {
    const rule = {
      loaders: [{ loader: LOADER, options }],
      ...(conditions.length > 0 && { condition: { all: conditions } }),
    };
    rules[glob] = [rule, rules[glob] ?? []].flat();
  };
  add(SCRIPTS, "node", { not: "foreign" }, { content: new RegExp(PACKAGE) });
  add(ADDRESS_FILE);
  add(THREADS_FILE);

  const webpack: Config["webpack"] = (own, context) => {
    const use = { test: SCRIPT, enforce: "pre", loader: LOADER, options: { ...options, turbopack: false } };
    const isOurs = (path: string): boolean => path.endsWith(ADDRESS_FILE) || !/[\\/]node_modules[\\/]/.test(path);
    if (context.nextRuntime === "nodejs") own.module.rules.push({ ...use, include: isOurs });
    return config.webpack?.(own, context) ?? own;
  };
  return { ...given, turbopack: { ...config.turbopack, rules }, webpack };
}
