// These functions pass handles to external workers, which this package did not start.

import { ClosedError } from "../base/errors.js";
import { show } from "../base/text.js";
import { VERSION } from "../base/version.js";
import { currentRuntime, runtimeIn } from "../runtime/current.js";
import type { Runtime } from "../runtime/runtime.js";
import { findHandle } from "./find-handle.js";
import { createToken, readToken, revokeToken, type TokenAddress } from "./token-record.js";

declare const carried: unique symbol;

/** What `share` gives: plain data that `postMessage` and `workerData` can carry. Its fields are private. */
export interface Token<T = unknown> {
  readonly millrace: string;
  readonly [carried]?: T;
}

interface TokenFields extends Token, TokenAddress {
  buffer: SharedArrayBuffer;
}

/**
 * Makes a token for a value that holds handles, to post to a worker of your own, which calls `attach`. The token pins
 * those handles, for any number of attaches, until `unshare`.
 */
export function share<T>(value: T): Token<T> {
  const runtime = findHandle(value)?.runtime ?? currentRuntime();
  const fields: TokenFields = { millrace: VERSION, buffer: runtime.heap.buffer, ...createToken(runtime, value) };
  return fields as Token<T>;
}

/** Turns a token back into the value that was shared. Any thread, any number of times. */
export function attach<T>(token: Token<T>): T {
  const shared = readToken(runtimeFor(token, "attach"), token as TokenFields);
  if (shared === undefined) throw new ClosedError("This token was unshared. Call unshare only after the last attach.");
  return shared.value as T;
}

/** Lets go of a token's handles; those already attached work on. `false` if it was unshared before. */
export function unshare(token: Token): boolean {
  return revokeToken(runtimeFor(token, "unshare").heap, token as TokenFields);
}

/** Checks a token, and returns this thread's runtime in the token's heap. */
function runtimeFor(token: Token, caller: string): Runtime {
  const { millrace, buffer } = Object(token) as TokenFields;
  if (typeof millrace !== "string" || typeof buffer?.byteLength !== "number") {
    throw new TypeError(`${caller}() takes a token from share(), carried by postMessage, but got ${show(token)}`);
  }
  if (millrace !== VERSION) {
    throw new TypeError(`The token is from millrace ${show(millrace)}, and this is ${VERSION}. Use one version.`);
  }
  return runtimeIn(buffer);
}
