// This file gets the threads' bundle into Next's output, where only the server can read it.
//
// It cannot be an asset under Turbopack, which publishes the assets of pages, and whose loaders cannot emit a file. So
// in development the server writes it, and in production it is added once the build has compiled.

import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { relativeUrl } from "./files.js";
import { addressModule } from "./linking.js";
import type { LoaderContext } from "./loader-context.js";
import { ADDRESS_PATH, type LoaderOptions, THREADS_FILE } from "./next-files.js";
import { Server } from "./next-threads.js";

/** This lists the files that a route needs, which a standalone build copies. */
interface Trace {
  files: string[];
  fileHashes?: string[];
}

function hashOf(code: string): string {
  return createHash("sha256").update(code).digest("hex").slice(0, 16);
}

/** Returns the module that gives the address of the bundle `code`, and sees to it that the bundle is there. */
export function addressOf(code: string, context: LoaderContext<LoaderOptions>): string {
  const { distDir, turbopack } = context.getOptions();
  // A thread never loads one URL twice, so each version has a name of its own.
  const name = THREADS_FILE.replace(".", `.${hashOf(code)}.`);
  if (!turbopack) {
    // Next's minifier would drop the source map.
    context.emitFile(name, code, undefined, { minimized: true });
    return addressModule("", `new URL("${name}", __webpack_base_uri__).href`);
  }
  const built = context.mode === "production";
  const path = resolve(context.rootContext, distDir, built ? `server/${THREADS_FILE}` : `dev/server/${name}`);
  // Turbopack keeps `import.meta.url` true when the project moves. It would take the usual form of this for an asset.
  const from = JSON.stringify(`/../${relativeUrl(dirname(ADDRESS_PATH), path)}`);
  const url = `const url = new URL(import.meta.url + ${from});`;
  return addressModule(built ? url : url + writing(code), "url.href");
}

/** Returns statements that write `code` to `url`. A thread may be reading that file already. */
function writing(code: string): string {
  return `
const { existsSync, mkdirSync, renameSync, writeFileSync } = process.getBuiltinModule("fs");
if (!existsSync(url)) {
  const part = new URL(url.href + process.pid);
  mkdirSync(new URL(".", url), { recursive: true });
  writeFileSync(part, ${JSON.stringify(code)});
  renameSync(part, url);
}`;
}

/** Adds the bundle to a build that Turbopack has compiled. */
export async function addBundle(root: string, options: LoaderOptions): Promise<void> {
  const server = new Server(root, options, "production");
  const { code } = await server.bundle();
  if ((await server.files.members()).length === 0) return;
  const folder = resolve(root, options.distDir, "server");
  const path = join(folder, THREADS_FILE);
  writeFileSync(path, code);
  for (const name of readdirSync(folder, { recursive: true }) as string[]) {
    if (!name.endsWith(".nft.json")) continue;
    const file = join(folder, name);
    const trace = JSON.parse(readFileSync(file, "utf8")) as Trace;
    trace.files.push(relative(dirname(file), path));
    trace.fileHashes?.push(hashOf(code));
    writeFileSync(file, JSON.stringify(trace));
  }
}
