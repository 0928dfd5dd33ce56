// Builds dist/.

import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

await import("./build-runtime.js");
await import("./build-tooling.js");
await import("./build-cli.js");
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json"], { stdio: "inherit" });
await import("./build-types.js");
await import("./build-nats.js");
