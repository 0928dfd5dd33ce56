// The browser build swaps this file for browser.ts.

import { adaptToDeno } from "./deno.js";
import type { Host, Loader } from "./host.js";
import { host as node } from "./node.js";
import { helpers, portableText } from "./node-compiled.js";
import { compile, followSourceMaps, importerAt, importModule } from "./node-modules.js";
import { outerObject } from "./node-outer-names.js";

export const host: Host = "Deno" in globalThis ? adaptToDeno(node) : node;

export const loader: Loader = {
  compile,
  followSourceMaps,
  importerAt,
  importModule,
  outerObject,
  portableText,
  helpers,
};
