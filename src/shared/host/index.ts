// The browser build swaps this file for browser.ts.

import { adaptToDeno } from "./deno.js";
import type { Host } from "./host.js";
import { host as node } from "./node.js";

export const host: Host = "Deno" in globalThis ? adaptToDeno(node) : node;
