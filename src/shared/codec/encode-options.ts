// A spawn can carry more than a channel can, and each call has its own name for the value. It tells the encoder so here.

import type { Thrown } from "../base/thrown.js";
import type { HeapReference } from "./context.js";

/** These options say how one kind of call differs from a plain `send`. */
export interface EncodeOptions {
  /** An error's path calls the value by this name. The items of a list are `${root}[0]` and so on. */
  readonly root: string | (() => string);
  /** The value is a dense array of our own making. */
  readonly list?: boolean;
  /** The value may use the heap's reserve. */
  readonly urgent?: boolean;
  /** The message is an entry, whose stream starts with the first `headWords` of these. */
  readonly head?: Int32Array;
  readonly headWords?: number;
  /** The value has been thrown, and its copies are to be marked with this. */
  readonly thrown?: Thrown;
  /** An error's field that has a part which cannot be sent is left out whole, which needs the least room. */
  readonly terse?: boolean;
  /** The user has asked for these objects to be moved. They go as attachments, unless `copiedBytes` is above 0. */
  readonly transfer?: readonly object[];
  /** The objects to be moved are buffers of this size in all, which go as copies and count towards no limit. */
  readonly copiedBytes?: number;
  /** Carries an object outside the heap, and returns the attachment that stands for it. A channel cannot do this. */
  attach?(value: object, shared: boolean): number;
  /** Gives the two handles through which a signal's abort will travel. */
  link?(signal: AbortSignal): [HeapReference, HeapReference];
}

export const PLAIN_SEND: EncodeOptions = { root: "value" };
