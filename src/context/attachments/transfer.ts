// The host moves what a transfer list names. Its errors do not say which item is at fault, nor what to do about it.

import { DataCloneError } from "../../shared/base/errors.js";
import { show } from "../../shared/base/text.js";
import { viewTypeOf } from "../../shared/codec/views.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { ThreadId } from "../../shared/memory/layout.js";
import { Role, roleOf } from "../../shared/memory/threads.js";

function faultOf(item: unknown, index: number, transfer: readonly unknown[]): string | undefined {
  if (ArrayBuffer.isView(item)) {
    return (
      `is a ${host.isBuffer(item) ? "Buffer" : viewTypeOf(item)}, and only the ArrayBuffer under it can be moved. List ` +
      "its buffer. A small Buffer shares that with others, so leave one of those out of the list."
    );
  }
  if (item instanceof SharedArrayBuffer)
    return "is a SharedArrayBuffer, which is shared and never moved. Leave it out.";
  if (transfer.indexOf(item) < index) return "is in the list twice. List it once.";
  if (Object(item) === item && Object.getPrototypeOf(item) !== Object.prototype) return undefined;
  return `is ${show(item)}, which cannot be moved. List ArrayBuffers, ports and streams.`;
}

/** Throws for the first item of a transfer list that no host would move. */
export function checkTransfer(transfer: readonly unknown[], options?: ErrorOptions): void {
  for (const [index, item] of transfer.entries()) {
    const fault = faultOf(item, index, transfer);
    if (fault !== undefined) throw new DataCloneError(`transfer[${index}] ${fault}`, options);
  }
}

/** Throws unless the items can be moved to the thread with a stamp. The link to an external worker can only copy. */
export function checkMovable(heap: Heap, stamp: number, transfer: readonly object[]): void {
  if (roleOf(heap, stamp & ThreadId.MAX) !== Role.EXTERNAL) return;
  if (transfer.every((item) => item instanceof ArrayBuffer)) return;
  throw new DataCloneError(
    "A fiber can move only ArrayBuffers to a worker of your own. Spawn it from the main thread.",
  );
}

/** Returns a copy of `value` to which the items of `transfer` have been moved. If it throws, nothing has been. */
export function cloneAndMove<T>(value: T, transfer: object[]): T {
  return moving(transfer, () => structuredClone(value, { transfer: transfer as Transferable[] }));
}

/** Calls `move`, which gives `transfer` to the host, and explains its error. */
export function moving<T>(transfer: object[], move: () => T): T {
  try {
    return move();
  } catch (cause) {
    if (transfer.length === 0) throw cause;
    checkTransfer(transfer, { cause });
    throw new DataCloneError(
      `An item of transfer cannot be moved (${(cause as Error).message}). It may have been moved already, or be the ` +
        "memory that Node's small Buffers share. Leave it out of the list.",
      { cause },
    );
  }
}
