import { readdirSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { root } from "./child.js";

/** Returns the paths of the TypeScript files under src/, relative to it. */
export function sourceFiles() {
  return readdirSync(join(root, "src"), { recursive: true })
    .map((file) => file.replaceAll("\\", "/"))
    .filter((file) => file.endsWith(".ts"));
}

let copies = 0;

/**
 * Returns the exports of all the runtime's files, from a fresh copy that shares nothing with the package's own. `edit`
 * may change the copy's text.
 */
export async function importInternals(edit = (code) => code) {
  const files = sourceFiles().filter((file) => !/^(tooling\/|nats\/|shared\/(host|cache)\/|worker\.ts)/.test(file));
  const { outputFiles } = await build({
    stdin: { contents: files.map((file) => `export * from "./src/${file}";`).join("\n"), resolveDir: root },
    bundle: true,
    format: "esm",
    platform: "node",
    mainFields: ["module", "main"],
    define: { __VERSION__: '"internal"' },
    write: false,
    logLevel: "error",
  });
  // Node caches a module by its URL, so each copy's text must differ.
  const code = `${edit(outputFiles[0].text)}// copy ${++copies}`;
  return import(`data:text/javascript;base64,${Buffer.from(code).toString("base64")}`);
}
