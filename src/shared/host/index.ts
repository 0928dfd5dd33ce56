// The browser build swaps this file for browser.ts.

import { adaptToDeno } from "./deno.js";
import type { Host, Loader } from "./host.js";
import { host as node } from "./node.js";
import { compile, followSourceMaps, importerAt, importModule } from "./node-modules.js";

export const host: Host = "Deno" in globalThis ? adaptToDeno(node) : node;

export const loader: Loader = { compile, followSourceMaps, importerAt, importModule };
