// The closure transform's ways in. Their dependencies stay outside, and the runtime loads none of this.

import { rmSync } from "node:fs";
import { build } from "esbuild";

rmSync("dist/closures", { recursive: true, force: true });
await build({
  entryPoints: ["esbuild", "vite", "register", "hooks"].map((name) => `src/closures/${name}.ts`),
  outdir: "dist/closures",
  bundle: true,
  splitting: true,
  packages: "external",
  format: "esm",
  platform: "node",
  target: "node20.19",
});
