// The browser build swaps this file for browser.ts.
export { host } from "./node.js";
