// Handing handles to workers that this package did not start.

import { ClosedError, show } from "../base/errors.js";
import { tagOf } from "../codec/classify.js";
import { peek } from "../codec/decode.js";
import { encode } from "../codec/encode.js";
import type { Heap } from "../memory/heap.js";
import { Header, Kind, ROOT_THREAD, Shared } from "../memory/layout.js";
import { lock, Rank, unlock } from "../memory/lock.js";
import { createObject, destroy, discard, kinds, pin, release } from "../memory/objects.js";
import { ring } from "../memory/threads.js";
import { currentRuntime, runtimeIn } from "../runtime/current.js";
import { Handle } from "../runtime/handle.js";

declare const carried: unique symbol;

/** What `share` gives: plain data that `postMessage` and `workerData` can carry. Its fields are private. */
export interface Token<T = unknown> {
  readonly millrace: string;
  readonly [carried]?: T;
}

interface TokenFields extends Token {
  buffer: SharedArrayBuffer;
  address: number;
  key: number;
}

const enum TokenBlock {
  /** A random float, which tells the token from whatever uses the block later. 0 once unshared. */
  KEY = 6,
  CELL = 8,
  SIZE = 12,
}

declare const __VERSION__: string;

kinds[Kind.TOKEN] = { empty: (heap, block) => discard(heap, block + TokenBlock.CELL) };

/**
 * Makes a token for a value that holds handles, to post to a worker of your own, which calls `attach`. The token pins
 * those handles, for any number of attaches, until `unshare`.
 */
export function share<T>(value: T): Token<T> {
  const { heap } = value instanceof Handle ? value : (findHandle(value) ?? currentRuntime());
  const address = createObject(heap, TokenBlock.SIZE, Kind.TOKEN);
  try {
    encode(heap, address + TokenBlock.CELL, value);
  } catch (error) {
    destroy(heap, address);
    throw error;
  }
  const key = 1 + Math.random();
  lock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  heap.floats[(address + TokenBlock.KEY) >> 1] = key;
  heap.write(address + Shared.REFERENCES, 1);
  heap.write(Header.TOKENS, heap.words[Header.TOKENS] + 1);
  heap.setOwner(address, 0);
  heap.commit();
  unlock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  return { millrace: __VERSION__, buffer: heap.buffer, address, key } as TokenFields as Token<T>;
}

/** Turns a token back into the value that was shared. Any thread, any number of times. */
export function attach<T>(token: Token<T>): T {
  const { heap, address } = locate(token, "attach");
  let record = 0;
  whileShared(heap, token, () => {
    record = pin(heap, address);
  });
  if (record === 0) throw new ClosedError("This token was unshared. Call unshare only after the last attach.");
  try {
    return peek(heap, address + TokenBlock.CELL) as T;
  } finally {
    destroy(heap, record);
  }
}

/** Lets go of a token's handles; those already attached work on. `false` if it was unshared before. */
export function unshare(token: Token): boolean {
  const { heap, address } = locate(token, "unshare");
  const shared = whileShared(heap, token, () => {
    heap.floats[(address + TokenBlock.KEY) >> 1] = 0;
    heap.words[Header.TOKENS]--;
  });
  if (shared) {
    release(heap, address);
    ring(heap, ROOT_THREAD); // One reason fewer to rule out a deadlock.
  }
  return shared;
}

function locate(token: Token, caller: string): { heap: Heap; address: number } {
  const { millrace, buffer, address } = Object(token) as TokenFields;
  if (typeof millrace !== "string" || typeof buffer?.byteLength !== "number") {
    throw new TypeError(`${caller}() takes a token from share(), carried by postMessage, but got ${show(token)}`);
  }
  if (millrace !== __VERSION__) {
    throw new TypeError(`The token is from millrace ${show(millrace)}, and this is ${__VERSION__}. Use one version.`);
  }
  return { heap: runtimeIn(buffer).heap, address };
}

function whileShared(heap: Heap, token: Token, action: () => void): boolean {
  const { address, key } = token as TokenFields;
  lock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  try {
    const shared = heap.floats[(address + TokenBlock.KEY) >> 1] === key;
    if (shared) action();
    return shared;
  } finally {
    unlock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  }
}

/** A handle inside arrays, maps, sets, plain objects and instances of classes. */
function findHandle(root: unknown): Handle | undefined {
  const seen = new Set([root]);
  for (const value of seen) {
    if (value instanceof Handle) return value;
    if (typeof value !== "object" || value === null) continue;
    const open = Array.isArray(value) || tagOf(value) === "Object";
    // Each of a map's entries is an array.
    const children = value instanceof Map || value instanceof Set ? value : open ? Object.values(value) : [];
    for (const child of children) if (typeof child === "object") seen.add(child);
  }
  return undefined;
}

/** The part of the `comlink` module that `registerWithComlink` needs. */
export interface ComlinkModule {
  transferHandlers: { set(name: string, handler: never): unknown };
}

/** Lets handles pass through your own Comlink calls, as arguments and results, at any depth. Call it on both sides. */
export function registerWithComlink(comlink: ComlinkModule): void {
  if (typeof comlink?.transferHandlers?.set !== "function") {
    throw new TypeError('registerWithComlink() takes the module itself: import * as Comlink from "comlink"');
  }
  const handler = {
    canHandle: (value: unknown): boolean => findHandle(value) !== undefined,
    serialize: (value: unknown): [Token, never[]] => [share(value), []],
    deserialize(token: Token): unknown {
      const value = attach(token);
      unshare(token);
      return value;
    },
  };
  comlink.transferHandlers.set("millrace", handler as never);
}
