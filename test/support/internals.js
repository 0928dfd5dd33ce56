import { build } from "esbuild";
import { root } from "./child.js";

/** The exports of some files under src/, as a fresh copy that shares nothing with the package's own runtime. */
export async function importInternals(...files) {
  const { outputFiles } = await build({
    stdin: { contents: files.map((file) => `export * from "./src/${file}";`).join("\n"), resolveDir: root },
    bundle: true,
    format: "esm",
    platform: "node",
    write: false,
    logLevel: "error",
  });
  return import(`data:text/javascript;base64,${Buffer.from(outputFiles[0].text).toString("base64")}`);
}
