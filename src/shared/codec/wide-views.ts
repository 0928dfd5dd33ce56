// A view is copied with the whole of its buffer, as `structuredClone` copies it. So a few numbers can pass a limit, and
// the advice to send less would mislead.

import { bufferLengthOf, bufferOf, byteLengthOf, viewTypeOf } from "./views.js";

/** A view that leaves out less than this, which is the least `maxMessageBytes`, is not why a limit was passed. */
const LEAST_UNSEEN_BYTES = 1024;

/** This is the view in a value that leaves out the most of its buffer. */
export interface WideView {
  type: string;
  seen: number;
  unseen: number;
}

/** Returns whichever leaves out more: a view of an `ArrayBuffer`, or the widest so far. */
export function widerOf(view: ArrayBufferView, widest: WideView | undefined): WideView | undefined {
  const type = viewTypeOf(view);
  const seen = byteLengthOf(view, type);
  const unseen = bufferLengthOf(bufferOf(view, type)) - seen;
  return unseen > (widest?.unseen ?? LEAST_UNSEEN_BYTES) ? { type, seen, unseen } : widest;
}

/** Returns the message of a limit's error, with other advice if most of the `bytes` that were written lie outside the view. */
export function blameView(message: string, view: WideView | undefined, bytes: number): string {
  if (view === undefined || 2 * view.unseen < bytes) return message;
  const [limit] = message.split(". ");
  return (
    `${limit}. A view carries its whole buffer, and here a ${view.type} of ${view.seen} bytes lies in one of ` +
    `${view.seen + view.unseen}. Send a copy of that part, as slice() makes, or give a spawn a view of a SharedArrayBuffer.`
  );
}
