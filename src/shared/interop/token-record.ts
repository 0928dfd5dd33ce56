// A token's record holds a value, and so keeps the handles in it alive, until the token is unshared. The user's copy of
// the token may outlive the record, so it carries a key, which is checked under the registry lock before each use.

import type { CodecContext } from "../codec/context.js";
import { peek } from "../codec/decode.js";
import { encode } from "../codec/encode.js";
import { countToken, uncountToken } from "../liveness/token-count.js";
import { discard } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { ThreadId } from "../memory/layout.js";
import { createObject, createPin, destroy, release, writeFirstReference } from "../memory/objects.js";
import { withRegistryLock } from "../memory/registry-lock.js";
import { recordClocks } from "../memory/shared-clock.js";
import { unpark } from "../memory/wake-word.js";

const enum TokenField {
  /** This random float tells the token from whatever uses the block later. It is 0 once the token is unshared. */
  KEY = 6,
  CELL = 8,
  SIZE = 12,
}

export interface TokenAddress {
  address: number;
  key: number;
}

export function createToken(context: CodecContext, value: unknown): TokenAddress {
  const { heap } = context;
  const address = createObject(heap, TokenField.SIZE, Kind.TOKEN);
  try {
    encode(context, address + TokenField.CELL, value);
  } catch (error) {
    destroy(heap, address);
    throw error;
  }
  recordClocks(heap);
  const key = 1 + Math.random();
  withRegistryLock(heap, () => {
    heap.floats[(address + TokenField.KEY) >> 1] = key;
    writeFirstReference(heap, address);
    countToken(heap);
  });
  return { address, key };
}

/** Returns a copy of the token's value, or `undefined` if the token has been unshared. */
export function readToken(context: CodecContext, token: TokenAddress): { value: unknown } | undefined {
  const { heap } = context;
  const pin = withRegistryLock(heap, () => (isShared(heap, token) ? createPin(heap, token.address) : 0));
  if (pin === 0) return undefined;
  try {
    return { value: peek(context, token.address + TokenField.CELL) };
  } finally {
    destroy(heap, pin);
  }
}

/** Returns false if the token had been unshared before. */
export function revokeToken(heap: Heap, token: TokenAddress): boolean {
  const revoked = withRegistryLock(heap, () => {
    if (!isShared(heap, token)) return false;
    heap.floats[(token.address + TokenField.KEY) >> 1] = 0;
    uncountToken(heap);
    return true;
  });
  if (revoked) {
    release(heap, token.address);
    // The root now has one reason fewer to rule out a deadlock.
    unpark(heap, ThreadId.ROOT);
  }
  return revoked;
}

export function emptyToken(heap: Heap, address: number): void {
  discard(heap, address + TokenField.CELL);
}

function isShared(heap: Heap, { address, key }: TokenAddress): boolean {
  return heap.floats[(address + TokenField.KEY) >> 1] === key;
}
