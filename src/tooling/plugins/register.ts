// `node --import millrace/register app.ts` runs this file, which turns on the closure transform, and TypeScript, for
// what Node loads next.

import nodeModule from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { getEnvironmentData, isMainThread, setEnvironmentData } from "node:worker_threads";
import { addHooks, hasOwnCompiler, REGISTER_URL } from "../../shared/loading/registration.js";
import * as hooks from "./hooks.js";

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
setEnvironmentData(REGISTER_URL, import.meta.url);
process.setSourceMapsEnabled(true);

const program = { entry, hasCompiler: hasOwnCompiler() };
addHooks(new URL("./hooks.js", import.meta.url).href, hooks, program);
hooks.hookRequire(program);
