// Bun has no module hooks of Node's kind. It can list a file's imports, though, and it forgets a module that is deleted
// from `require.cache`.

import type { Importer } from "../loader.js";
import type { ModuleCache, ModuleImport } from "./reloading.js";

declare const Bun: {
  Transpiler: new (options: {
    loader: string;
  }) => { scan(code: string): { imports: { kind: string; path: string }[] } };
  resolveSync(specifier: string, folder: string): string;
};

function importsOf(url: string): ModuleImport[] {
  const { fileURLToPath, pathToFileURL } = process.getBuiltinModule("node:url");
  const { dirname, isAbsolute } = process.getBuiltinModule("node:path");
  const file = fileURLToPath(url);
  const loader = /\.[cm]?(tsx?)$/.exec(file)?.[1] ?? "jsx";
  const { imports } = new Bun.Transpiler({ loader }).scan(
    process.getBuiltinModule("node:fs").readFileSync(file, "utf8"),
  );
  return imports
    .filter(({ kind }) => kind === "import-statement")
    .map(({ path }) => Bun.resolveSync(path, dirname(file)))
    .filter((path) => isAbsolute(path) && /\.[cm]?[jt]sx?$/.test(path))
    .map((path) => ({ url: pathToFileURL(path).href }));
}

export function bunModuleCache(load: Importer): ModuleCache {
  return {
    load,
    async importsOf(url: string): Promise<ModuleImport[]> {
      try {
        return importsOf(url);
      } catch {
        // Loading the module gives the same error, in Bun's own words.
        return [];
      }
    },
    renew(url: string): void {
      if (!url.startsWith("file:")) return;
      const file = process.getBuiltinModule("node:url").fileURLToPath(url);
      delete process.getBuiltinModule("node:module").createRequire(file).cache[file];
    },
  };
}
