// These functions pass handles to external workers, which this package did not start.

import { ClosedError } from "../base/errors.js";
import { show } from "../base/text.js";
import { VERSION } from "../base/version.js";
import { currentRuntime, runtimeIn } from "../runtime/current.js";
import type { Runtime } from "../runtime/runtime.js";
import { findHandle } from "./find-handle.js";
import { createToken, readToken, revokeToken, type TokenAddress } from "./token-record.js";

declare const carried: unique symbol;

/**
 * What `share` gives: plain data that `postMessage` and `workerData` can carry. Treat its fields as private.
 *
 * @example
 * ```ts
 * const token: Token<Atomic> = share(new Atomic(7));
 * console.log(typeof token.millrace, attach(structuredClone(token)).get()); // string 7
 * unshare(token);
 * ```
 */
export interface Token<T = unknown> {
  /** The version of the package that made the token. Only that version can attach it. */
  readonly millrace: string;
  /** For the type checker only. @hidden */
  readonly [carried]?: T;
}

interface TokenFields extends Token, TokenAddress {
  buffer: SharedArrayBuffer;
}

/**
 * Makes a token for a value that holds handles, such as a channel. Post it to a worker of your own, which calls
 * `attach`. The token keeps those handles alive, for any number of attaches, until `unshare`.
 *
 * @throws `DataCloneError` if the value cannot be copied.
 * @example
 * ```ts
 * // worker.ts
 * import { workerData } from "node:worker_threads";
 *
 * await attach<Channel<string>>(workerData).send("from my own worker");
 * ```
 *
 * ```ts
 * import { Worker } from "node:worker_threads";
 *
 * // Node starts this worker, so it must have been compiled to worker.js.
 * const channel = new Channel<string>();
 * const token = share(channel);
 * new Worker(new URL("./worker.js", import.meta.url), { workerData: token });
 * console.log(await channel.receive()); // from my own worker
 * unshare(token);
 * ```
 */
export function share<T>(value: T): Token<T> {
  const runtime = findHandle(value)?.runtime ?? currentRuntime();
  const fields: TokenFields = { millrace: VERSION, buffer: runtime.heap.buffer, ...createToken(runtime, value) };
  return fields as Token<T>;
}

/**
 * Turns a token back into the value that was shared. Any thread may do so, any number of times. Call it before the
 * worker makes channels of its own, or the two kinds cannot meet in one select or message.
 *
 * @throws `ClosedError` if the token was unshared.
 * @throws `TypeError` if it is not a token, or is from another version of the package.
 * @example
 * ```ts
 * const hits = new Atomic();
 * attach(share({ hits })).hits.add(1);
 * console.log(hits.get()); // 1
 * ```
 */
export function attach<T>(token: Token<T>): T {
  const shared = readToken(runtimeFor(token, "attach"), token as TokenFields);
  if (shared === undefined) throw new ClosedError("This token was unshared. Call unshare only after the last attach.");
  return shared.value as T;
}

/**
 * Lets go of a token's handles. Those that are already attached go on working. It gives `false` if the token was
 * unshared before. While a token is out, no deadlock is reported, since a worker might yet attach it.
 *
 * @throws `TypeError` if it is not a token, or is from another version of the package.
 * @example
 * ```ts
 * const token = share(new Channel());
 * console.log(unshare(token), unshare(token)); // true false
 * ```
 */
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
