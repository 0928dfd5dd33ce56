import { build } from "esbuild";
import { root } from "../support/child.js";

/** Returns the exports of some files of src/nats/, which use the package's own runtime. */
export async function importNats(...names) {
  const { outputFiles } = await build({
    stdin: { contents: names.map((name) => `export * from "./src/nats/${name}.ts";`).join("\n"), resolveDir: root },
    bundle: true,
    format: "esm",
    platform: "node",
    external: ["millrace", "@nats-io/*"],
    define: { __VERSION__: '"internal"' },
    write: false,
  });
  // A module that is not a file can import a package only by its URL.
  const code = outputFiles[0].text.replace(
    /(?<=from |import\()"(millrace|@nats-io\/[\w-]+)"/g,
    (_specifier, name) => `"${import.meta.resolve(name)}"`,
  );
  return import(`data:text/javascript;base64,${Buffer.from(code).toString("base64")}`);
}
