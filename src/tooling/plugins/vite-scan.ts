// Before it serves a page, Vite scans the page's imports for packages to bundle ahead. This plugin shows it the task
// modules too. Vite would otherwise meet their packages when a fiber first loads them, and reload the running page.

import { readFileSync } from "node:fs";
import type { Plugin } from "esbuild";
import { PACKAGE } from "../transform/origins.js";
import { findTaskModules, mayNameTaskModules } from "../transform/task-modules.js";
import { decode, isUsers } from "./files.js";
import { sourceOf } from "./on-demand.js";

const NAME = "millrace:scan";

/** Returns an `import` of each task module that the file names. */
function importsFor(path: string): string {
  if (!isUsers(path)) return "";
  try {
    const text = decode(readFileSync(path));
    const references = mayNameTaskModules(text) ? findTaskModules(sourceOf(path, text).code) : [];
    return references.map(({ specifier }) => `\nimport ${JSON.stringify(`./${specifier}`)};`).join("");
  } catch {
    // Either another plugin has made the file up, or Vite will report the mistake when it serves it.
    return "";
  }
}

const forRolldown = {
  name: NAME,
  transform(code: string, path: string): string | undefined {
    const imports = importsFor(path);
    return imports === "" ? undefined : code + imports;
  },
};

/** Only one plugin can load a file, and that must be Vite's. So the imports go into a stand-in for this package. */
const forEsbuild: Plugin = {
  name: NAME,
  setup(build): void {
    build.onResolve({ filter: new RegExp(`^${PACKAGE}$`), namespace: "file" }, ({ importer }) => {
      const imports = importsFor(importer);
      return imports === "" ? undefined : { path: importer, namespace: NAME, pluginData: imports };
    });
    build.onLoad({ filter: /./, namespace: NAME }, ({ pluginData }) => ({
      contents: `export * from "${PACKAGE}";${pluginData}`,
    }));
  },
};

export const scan = {
  name: NAME,
  // Vite 5 gives this hook no `this`.
  config(this: { meta?: { rolldownVersion?: string } } | undefined): object {
    if (this?.meta?.rolldownVersion) return { optimizeDeps: { rolldownOptions: { plugins: [forRolldown] } } };
    return { optimizeDeps: { esbuildOptions: { plugins: [forEsbuild] } } };
  },
};
