// Builds the plugins that bring in the closure transform. Their dependencies stay outside, and the runtime loads none
// of this.

import { rmSync } from "node:fs";
import { build } from "esbuild";

rmSync("dist/tooling", { recursive: true, force: true });
await build({
  entryPoints: ["esbuild", "vite", "register", "hooks"].map((name) => `src/tooling/plugins/${name}.ts`),
  outdir: "dist/tooling",
  bundle: true,
  splitting: true,
  packages: "external",
  format: "esm",
  platform: "node",
  target: "node20.19",
});
