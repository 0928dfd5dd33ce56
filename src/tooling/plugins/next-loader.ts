// Under Next.js, this loader links the user's files, and fills the one of ours that brings in the threads' bundle.

import { readdirSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";
import { isFailure } from "./esbuild-files.js";
import { ADDRESS } from "./linking.js";
import { type Loaded, type LoaderContext, loadedFrom, report } from "./loader-context.js";
import { ADDRESS_FILE, ADDRESS_PATH, type LoaderOptions, NAMES_PACKAGE, THREADS_FILE } from "./next-files.js";
import { addressOf } from "./next-output.js";
import { rerunOnEdits } from "./next-rerun.js";
import { Server } from "./next-threads.js";

type Context = LoaderContext<LoaderOptions>;

export default function load(this: Context, ...given: Loaded): void {
  const done = this.async();
  const run = (context: Context): Promise<Loaded> => contentsOf(context, given);
  // webpack looks for such edits itself.
  const watching = this.getOptions().turbopack && this.mode !== "production";
  (watching ? rerunOnEdits(this, run) : run(this)).then((loaded) => done(null, ...loaded), done);
}

async function contentsOf(context: Context, given: Loaded): Promise<Loaded> {
  const { resourcePath: path, rootContext: root } = context;
  const server = new Server(root, context.getOptions(), context.mode);
  if (basename(path) === ADDRESS_FILE) return [await loadAddress(server, context)];

  const file = NAMES_PACKAGE.test(given[0]) ? await server.files.get(path) : undefined;
  report(context, file ? [...file.errors, ...file.missing] : []);
  const output = file?.output("");
  if (output === undefined) return given;
  const specifier = JSON.stringify(`./${relative(dirname(path), ADDRESS_PATH).replaceAll(sep, "/")}`);
  return loadedFrom({ ...output, code: output.code.replaceAll(`"${ADDRESS}"`, () => specifier) });
}

/** Makes the threads' bundle, and has the module loaded again when anything changes that bears on it. */
async function bundleOf(server: Server, context: Context): Promise<{ code: string; packages: string[] }> {
  for (const { path } of server.folders) context.addContextDependency(path);
  try {
    const bundle = await server.bundle();
    for (const path of bundle.inputs) context.addDependency(path);
    return bundle;
  } catch (error) {
    if (!isFailure(error)) throw error;
    // What is missing may come to be in any folder of sources, or be installed.
    for (const entry of readdirSync(context.rootContext, { withFileTypes: true })) {
      const path = join(context.rootContext, entry.name);
      if (entry.name === "package.json") context.addDependency(path);
      const isMade = /^(\.|node_modules$)/.test(entry.name) || entry.name === context.getOptions().distDir;
      if (entry.isDirectory() && !isMade) context.addContextDependency(path);
    }
    const advice =
      "This is in a task module, a closure or one of their imports. Name a package that cannot be bundled in " +
      "serverExternalPackages.";
    const mistakes = error.errors.map(({ text, location }) => {
      const { file = THREADS_FILE, line = 1, column = 0 } = location ?? {};
      return { text: `${text}. ${advice}`, file, line, column };
    });
    report(context, mistakes);
    return { code: "", packages: [] };
  } finally {
    for (const path of server.files.paths) context.addDependency(path);
  }
}

async function loadAddress(server: Server, context: Context): Promise<string> {
  // The bundle holds values from the environment of the build, which webpack's cache knows nothing of.
  if (context.mode === "production") context.cacheable(false);
  const { code, packages } = await bundleOf(server, context);
  // Nothing calls this. It has Next copy these packages into a standalone build, as it does those that routes load.
  const imports = packages.map((name) => `import(${JSON.stringify(name)})`);
  const traced = packages.length > 0 ? `globalThis[Symbol.for("millrace.traced")] = () => [${imports}];\n` : "";
  return addressOf(code, context) + traced;
}
