// A thread keeps one copy of each shared value that it has read. The copy belongs to the thread and not to a handle, so
// that it outlasts the handles that come and go with calls. A background wait lets go of it when the value is replaced
// or freed.

import { decodeEntry } from "../codec/entry.js";
import type { PinRecord } from "../runtime/handle-table.js";
import type { Runtime } from "../runtime/runtime.js";
import { ChangeCall } from "./changes.js";
import { isCurrent, readValue } from "./value-record.js";

export interface Copy {
  /** This is NaN, which no version equals, while there is no value. */
  version: number;
  value: unknown;
}

const tables = new WeakMap<Runtime, Map<number, Copy>>();

/** Returns a copy of the current value that nobody else has. */
export function freshCopy(runtime: Runtime, state: number): Copy {
  const { entry, version } = readValue(runtime.heap, state);
  return { version, value: decodeEntry(runtime, entry) };
}

/** Returns this thread's own copy of the current value. The same object holds each version in turn. */
export function ownCopy(runtime: Runtime, state: number): Copy {
  if (!tables.has(runtime)) tables.set(runtime, new Map());
  const copies = tables.get(runtime) as Map<number, Copy>;
  const known = copies.get(state);
  if (known !== undefined) {
    // The old value goes first, so that the collector can take it while the new one is built.
    return isCurrent(runtime.heap, state, known.version)
      ? known
      : Object.assign(clear(known), freshCopy(runtime, state));
  }
  const copy = freshCopy(runtime, state);
  watch(runtime, state, runtime.handles.pin({ address: state }, false, false), copy);
  copies.set(state, copy);
  return copy;
}

function clear(copy: Copy): Copy {
  return Object.assign(copy, { version: Number.NaN, value: undefined });
}

/** Forgets the copy once its version is no longer current. If the heap has no room for the wait, it throws. */
function watch(runtime: Runtime, state: number, pin: PinRecord, copy: Copy): void {
  const forget = (): void => {
    tables.get(runtime)?.delete(state);
    clear(copy);
    runtime.handles.unpin(pin);
  };
  const onChange = (): void => {
    try {
      // A read may have built the new version before the news came.
      if (isCurrent(runtime.heap, state, copy.version)) watch(runtime, state, pin, copy);
      else forget();
    } catch {
      // The copy is forgotten, and the next read builds another.
    }
  };
  try {
    new ChangeCall(runtime, state, copy.version).watch(onChange);
  } catch (error) {
    forget();
    throw error;
  }
}
