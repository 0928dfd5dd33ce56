// This is the plugin for Next.js. Turbopack takes loaders but no plugins, so the work is in next-loader.ts, which
// serves webpack as well. A program then behaves the same under both.

import { fileURLToPath } from "node:url";
import { SCRIPT } from "./files.js";
import { ADDRESS_FILE, ADDRESS_PATH, inEnvironment, type LoaderOptions, NAMES_PACKAGE } from "./next-files.js";

/** This is what we use of Next's configuration. */
interface Config {
  output?: string;
  distDir?: string;
  env?: Record<string, unknown>;
  compiler?: { define?: object; defineServer?: object; runAfterProductionCompile?(build: Build): Promise<void> };
  serverExternalPackages?: string[];
  transpilePackages?: string[];
  typescript?: { tsconfigPath?: string };
  turbopack?: { rules?: Record<string, unknown> };
  webpack?: ((config: WebpackConfig, context: { nextRuntime?: string }) => WebpackConfig) | null;
}

interface Build {
  projectDir: string;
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
 * @throws A build error, with file, line and fix, for a closure that cannot work.
 * @example
 * ```ts
 * // next.config.ts
 * import withMillrace from "millrace/next";
 *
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
    // For a static export, that setting names the folder of the site.
    distDir: (config.output !== "export" && config.distDir) || ".next",
    constants: { ...inEnvironment(config.env), ...config.compiler?.define, ...config.compiler?.defineServer },
    turbopack: true,
  };
  return { ...given, ...forTurbopack(config, options), webpack: forWebpack(config, { ...options, turbopack: false }) };
}

function forTurbopack({ turbopack, compiler }: Config, options: LoaderOptions): Config {
  const rules = { ...turbopack?.rules };
  const add = (glob: string, condition: unknown): void => {
    rules[glob] = [{ loaders: [{ loader: LOADER, options }], condition }, rules[glob] ?? []].flat();
  };
  add(SCRIPTS, { all: ["node", { not: "foreign" }, { content: NAMES_PACKAGE }] });
  add(ADDRESS_FILE, "node");
  const runAfterProductionCompile = async (build: Build): Promise<void> => {
    if (process.env.TURBOPACK) await (await import("./next-output.js")).addBundle(build.projectDir, options);
    await compiler?.runAfterProductionCompile?.(build);
  };
  return { turbopack: { ...turbopack, rules }, compiler: { ...compiler, runAfterProductionCompile } };
}

function forWebpack({ webpack }: Config, options: LoaderOptions): Config["webpack"] {
  // Next would take a rule with a function for one that may match style sheets, and turn off its own.
  const use = { enforce: "pre", loader: LOADER, options };
  const rules = [
    { ...use, test: SCRIPT, exclude: /[\\/]node_modules[\\/]/ },
    { ...use, test: ADDRESS_PATH, include: /[\\/]node_modules[\\/]/ },
  ];
  return (config, context) => {
    if (context.nextRuntime === "nodejs") config.module.rules.push(...rules);
    return webpack?.(config, context) ?? config;
  };
}
