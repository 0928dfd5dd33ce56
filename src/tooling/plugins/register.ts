// `node --import millrace/register app.ts` runs this file, which turns on the closure transform, and TypeScript, for
// what Node loads next.

import nodeModule from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { getEnvironmentData, isMainThread, setEnvironmentData } from "node:worker_threads";

/** Environment data reaches every worker, and the workers of those. */
const ENTRY = "millrace.entry";

function findEntry(): string | undefined {
  try {
    return pathToFileURL(nodeModule.createRequire(import.meta.url).resolve(resolve(process.argv[1]))).href;
  } catch {
    // The program is text from the command line or from standard input.
    return undefined;
  }
}

const entry = isMainThread ? findEntry() : (getEnvironmentData(ENTRY) as string | undefined);
if (entry !== undefined) setEnvironmentData(ENTRY, entry);
process.setSourceMapsEnabled(true);

const { registerHooks } = nodeModule as { registerHooks?(hooks: object): void };
if (registerHooks === undefined) nodeModule.register("./hooks.js", import.meta.url, { data: { entry } });
else {
  // This is not a static import, since the other branch has no use for the parser on this thread.
  const hooks = nodeModule.createRequire(import.meta.url)("./hooks.js") as typeof import("./hooks.js");
  hooks.initialize({ entry });
  registerHooks({ resolve: hooks.resolve, load: hooks.load });
}
