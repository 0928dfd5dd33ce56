// The codec copies most values, but sends handles by reference. Handles belong to the runtime, which is a layer above,
// so each call is told how to recognise them and how to find them again.

import type { Heap } from "../memory/heap.js";

/** This is all that the codec needs to know of a handle. */
export interface HeapReference {
  readonly heap: Heap;
  readonly address: number;
  /** Makes this the very handle that is given if the object comes back to this thread. */
  publish(): void;
}

/** These classes of the package travel as their own fields, handles among them, and keep their prototype. */
export const enum Portable {
  TASK,
  SCHEDULER,
  TASK_CONTEXT,
  ACTOR,
}

export interface HandleResolver {
  isHandle(value: object): value is HeapReference;
  /** Returns this thread's handle for an object that the caller keeps alive. */
  handleAt(address: number): HeapReference;
  /** This many handles have been made on this thread. */
  readonly pinsSoFar: number;
  /** Lets go of the handles that were made after `pinsSoFar` had this value. Nobody may be using them. */
  dropHandlesSince(pinsSoFar: number): void;
  /** This holds the prototype of each `Portable` class, at its index. */
  readonly portables: readonly object[];
}

/** The codec's functions take this first. A `Runtime` is one. */
export interface CodecContext {
  readonly heap: Heap;
  readonly handles: HandleResolver;
}

const NO_HANDLES: HandleResolver = {
  isHandle: (_value): _value is HeapReference => false,
  handleAt(): never {
    throw new TypeError("A value that should be plain data holds a handle");
  },
  pinsSoFar: 0,
  dropHandlesSince(): void {},
  portables: [],
};

/**
 * Returns a context for values that hold no handle, such as names. It serves where there is no runtime, as in the
 * reaper.
 */
export function dataOnly(heap: Heap): CodecContext {
  return { heap, handles: NO_HANDLES };
}
