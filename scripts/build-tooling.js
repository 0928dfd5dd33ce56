// Builds the plugins that bring in the closure transform. Their dependencies stay outside, and the runtime loads none
// of this.

import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";
import { loadingHash } from "./bundle.js";

const define = { __LOADING_HASH__: JSON.stringify(loadingHash) };
const options = { bundle: true, platform: "node", target: "node20.19", define };

/**
 * A module hook must be able to load the compiler at any moment, without waiting. Only CommonJS allows that, since
 * `require` refuses an ES module that the program is in the middle of importing. So the one dependency that has no
 * CommonJS form is taken in.
 */
const TAKEN_IN = "magic-string";
const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const external = Object.keys(dependencies).filter((name) => name !== TAKEN_IN);
const { outputFiles } = await build({
  ...options,
  entryPoints: ["src/tooling/plugins/compile.ts"],
  external,
  format: "cjs",
  write: false,
  define: { ...define, "import.meta.url": "ownUrl" },
  banner: {
    js:
      "/*! Includes magic-string and @jridgewell/sourcemap-codec, both MIT: see the LICENSE files here. */\n" +
      '"use strict";\nconst ownUrl = require("node:url").pathToFileURL(__filename).href;',
  },
});
const [{ text: compiler }] = outputFiles;

rmSync("dist/tooling", { recursive: true, force: true });
mkdirSync("dist/tooling", { recursive: true });
writeFileSync("dist/tooling/compile.cjs", compiler);
copyFileSync("node_modules/magic-string/LICENSE", "dist/tooling/magic-string.LICENSE");
copyFileSync("node_modules/@jridgewell/sourcemap-codec/LICENSE", "dist/tooling/sourcemap-codec.LICENSE");

const modules = { ...options, outdir: "dist/tooling", packages: "external", format: "esm" };
const PLUGINS = ["esbuild", "vite", "webpack", "webpack-loader", "next", "next-loader"];
const entries = (...names) => names.map((name) => `src/tooling/plugins/${name}.ts`);
await build({ ...modules, entryPoints: entries(...PLUGINS), splitting: true });
// The loader for Next.js gives this its contents.
writeFileSync("dist/tooling/millrace-address.js", "export {};\n");
// Every thread loads these two, so they share no chunk, which would be one more file to load. The hooks must stay a file
// of their own, which Node may load on another thread.
await build({
  ...modules,
  entryPoints: entries("hooks"),
  define: { ...define, __COMPILER_DEPENDENCIES__: JSON.stringify(external) },
});
await build({ ...modules, entryPoints: entries("register"), external: ["./hooks.js"] });

// A configuration may be CommonJS. `require` gives it the plugin's function, which is also its own `default`.
const PLUGIN_TYPES = { esbuild: [], vite: ["VitePlugin"], webpack: ["WebpackPlugin"], next: [] };
for (const [name, types] of Object.entries(PLUGIN_TYPES)) {
  const code = `const plugin = require("./${name}.js").default;\nmodule.exports = plugin;\nmodule.exports.default = plugin;\n`;
  const declarations = `import type * as own from "../types/tooling/plugins/${name}.js" with { "resolution-mode": "import" };
declare const plugin: typeof own.default & { default: typeof own.default };
declare namespace plugin {${types.map((type) => ` type ${type} = own.${type}; `)}}
export = plugin;
`;
  writeFileSync(`dist/tooling/${name}.cjs`, code);
  writeFileSync(`dist/tooling/${name}.d.cts`, declarations);
}
writeFileSync("dist/tooling/register.cjs", 'require("./register.js");\n');
writeFileSync("dist/tooling/register.d.cts", "export {};\n");
