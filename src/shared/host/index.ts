// The browser build swaps this file for browser/browser.ts.

import type { Host } from "./host.js";
import { helpers, portableText } from "./jest/compiled.js";
import type { Loader } from "./loader.js";
import { compile, followSourceMaps, importerAt, importModule } from "./loading/node-modules.js";
import { outerObject } from "./loading/outer-names.js";
import { adaptToDeno } from "./node/deno.js";
import { recoverFrom } from "./node/eval-globals.js";
import { host as node } from "./node/node.js";

export const host: Host = "Deno" in globalThis ? adaptToDeno(node) : node;

/** This is true if the host has `onIdle`. It is a constant, so that a build can leave out the code that needs that. */
export const SEES_IDLE = true;

/** This is true where `millrace/nats` can run. A build for elsewhere leaves out what only that needs. */
export const RUNS_NATS = true;

/** This is true where `files` can be used. A build for elsewhere leaves out the code that needs them. */
export const HAS_FILES = true;

export { files } from "./node/files.js";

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
