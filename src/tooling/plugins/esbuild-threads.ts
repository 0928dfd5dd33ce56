// This file has esbuild make the threads' bundle, for its own plugin and for the one for Next.js.

import { readFile } from "node:fs/promises";
import { basename, isAbsolute, relative } from "node:path";
import type { BuildOptions, BuildResult, Metafile, PluginBuild } from "esbuild";
import { PACKAGE } from "../transform/origins.js";
import type { ProgramFiles } from "./esbuild-files.js";
import { withReloading } from "./esbuild-reloading.js";
import { decode, QUERY, SCRIPT } from "./files.js";
import { ADDRESS, ADDRESS_ON_THREADS, type Member, PACKAGE_ON_THREADS, refusing, threadsEntry } from "./linking.js";

/** A builder runs a build in memory, with `setup` as one of its plugins. */
export type Builder = (
  options: BuildOptions & { metafile: true },
  setup: (build: PluginBuild) => void,
) => Promise<BuildResult<{ write: false; metafile: true }>>;

export interface ThreadsBundle {
  code: string;
  metafile: Metafile;
}

/** Has `build` answer every import of `specifier` with a module that no file holds. */
export function provide(build: PluginBuild, specifier: string, load: Parameters<PluginBuild["onLoad"]>[1]): void {
  const exactly = (text: string): RegExp => new RegExp(`^${text.replaceAll(".", "\\.")}$`);
  // esbuild names a module's variable after its path, and inline functions know the package's by that name.
  const path = specifier.replace(/.*:/, "");
  build.onResolve({ filter: exactly(specifier) }, () => ({ path, namespace: PACKAGE }));
  build.onLoad({ filter: exactly(path), namespace: PACKAGE }, load);
}

/** Has `build` load `files` as threads get them. */
function serveThreads(build: PluginBuild, files: ProgramFiles): void {
  provide(build, ADDRESS, () => ({ contents: ADDRESS_ON_THREADS }));
  provide(build, PACKAGE, () => ({ contents: PACKAGE_ON_THREADS }));
  files.serve(build);
}

/** Runs a trial build, after which `files` has met every file of the program. */
export async function survey(builder: Builder, files: ProgramFiles): Promise<Metafile> {
  const options = { minify: false, sourcemap: false, splitting: false, metafile: true } as const;
  return (await builder(options, (build) => serveThreads(build, files))).metafile;
}

/**
 * Returns how the bundle's entry imports a member. A file gets its tsconfig.json and its package's type only if esbuild
 * resolves it by itself. It cannot do so for a closure whose path looks as if it had a query of its own.
 */
function specifierOf({ key, path, query }: Member, root: string): string {
  const way = relative(root, path);
  if (query !== "" && /[?#]/.test(way)) return `millrace:member/${key}`;
  return `${isAbsolute(way) ? "" : "./"}${way}${query}`;
}

/** Bundles the members of `files`. Members may have closures and task modules of their own, which then join them. */
export async function bundleForThreads(
  builder: Builder,
  files: ProgramFiles,
  options: BuildOptions & { outfile: string },
  guarded = new Set<string>(),
): Promise<ThreadsBundle> {
  const members = await files.members();
  const name = basename(options.outfile);
  const contents = threadsEntry(members, (member) => specifierOf(member, files.root));
  const stdin = { contents, sourcefile: name, resolveDir: files.root };
  const whole = { entryPoints: undefined, stdin, outdir: undefined, globalName: undefined, splitting: false };
  const { outputFiles, metafile } = await builder({ ...options, ...whole, metafile: true }, (build) => {
    build.onResolve({ filter: /^millrace:member\// }, (request) => {
      const { path, query } = members.find(({ key }) => request.path === `millrace:member/${key}`) as Member;
      return { path, suffix: query };
    });
    build.onLoad({ filter: SCRIPT, namespace: "file" }, async ({ path, suffix }) => {
      if (!guarded.has(path) || suffix.startsWith(`?${QUERY}=`)) return undefined;
      return { contents: refusing(decode(await readFile(path)), path, files.root), loader: "default" };
    });
    serveThreads(build, files);
  });
  if ((await files.members()).length > members.length) return bundleForThreads(builder, files, options, guarded);
  return { code: withReloading(outputFiles.find(({ path }) => path.endsWith(name))?.text ?? ""), metafile };
}
