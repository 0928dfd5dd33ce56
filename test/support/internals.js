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

/** Replaces the one match of `pattern`. It throws if there is none, or if there are several. */
export function rewritten(code, [pattern, replacement]) {
  const matches = code.match(new RegExp(pattern, "gm"))?.length ?? 0;
  if (matches !== 1) throw new Error(`${pattern} must match the bundle once, but has ${matches} matches`);
  return code.replace(new RegExp(pattern, "m"), replacement);
}

/**
 * Returns the exports of all the runtime's files, from a fresh copy that shares nothing with the package's own. Each of
 * `edits` is a pattern in the copy's text, and its replacement.
 */
export async function importInternals(...edits) {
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
  const code = `${edits.reduce(rewritten, outputFiles[0].text)}// copy ${++copies}`;
  return import(`data:text/javascript;base64,${Buffer.from(code).toString("base64")}`);
}
