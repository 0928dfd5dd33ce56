// The browser build swaps this file for browser.ts.

import { adaptToDeno } from "./deno.js";
import type { Host } from "./host.js";
import type { Loader } from "./loader.js";
import { host as node } from "./node.js";
import { helpers, portableText } from "./node-compiled.js";
import { recoverFrom } from "./node-eval-globals.js";
import { compile, followSourceMaps, importerAt, importModule } from "./node-modules.js";
import { outerObject } from "./node-outer-names.js";

export const host: Host = "Deno" in globalThis ? adaptToDeno(node) : node;

/** This is true if the host has `onIdle`. It is a constant, so that a build can leave out the code that needs that. */
export const SEES_IDLE = true;

/** This is true where `millrace/nats` can run. A build for elsewhere leaves out what only that needs. */
export const RUNS_NATS = true;

export const loader: Loader = {
  compile,
  followSourceMaps,
  importerAt,
  importModule,
  outerObject,
  portableText,
  recoverFrom,
  helpers,
};
