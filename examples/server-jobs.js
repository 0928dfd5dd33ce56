// The jobs of server.js. The main thread imports this file too, so every thread has the same store and error class.

import { AsyncLocalStorage } from "node:async_hooks";
import { readFile } from "node:fs/promises";
import { propagate, registerClass } from "millrace";

export const requestId = new AsyncLocalStorage();
propagate("requestId", requestId);

export class PatternError extends Error {
  name = "PatternError";
}
registerClass(PatternError);

export function log(message) {
  console.log(`[${requestId.getStore() ?? "-"}] ${message}`);
}

/** Each thread has its own copy of the text. */
let lines;

export async function loadText() {
  lines = (await readFile(new URL("../LICENSE", import.meta.url), "utf8")).split("\n");
  log("thread ready");
}

function compile(pattern) {
  try {
    return new RegExp(pattern);
  } catch (cause) {
    throw new PatternError(cause.message, { cause });
  }
}

/** A pattern that backtracks can keep this busy for years, and nothing but the end of its thread stops it. */
export function search(pattern) {
  log("searching");
  const expression = compile(pattern);
  return lines.filter((line) => expression.test(line));
}
