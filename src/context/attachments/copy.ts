// This copies a value as it would arrive on another thread, for a receiver that is on this one. Its attachments need not
// travel, so the copy has the very same ones.

import { Decoder } from "../../shared/codec/decoder.js";
import { encodeMessage } from "../../shared/codec/encode.js";
import { destroy } from "../../shared/memory/objects.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { createAttachment } from "./attachment-record.js";
import { NO_ATTACHMENTS } from "./incoming.js";

/** `root` is what an error calls the value. */
export function copyHere(runtime: Runtime, value: unknown, root: string): unknown {
  if (Object(value) !== value && typeof value !== "symbol") return value;
  const { heap, handles } = runtime;
  const attachments = new Map<number, unknown>();
  const pins: PinRecord[] = [];
  const attach = (item: object): number => {
    const address = createAttachment(heap, false);
    pins.push(handles.pin({ address }, true, false));
    attachments.set(address, item);
    return address;
  };
  let message = 0;
  try {
    message = encodeMessage(runtime, value, { root, attach });
    return new Decoder(runtime, message, { ...NO_ATTACHMENTS, attachments }).read();
  } finally {
    if (message !== 0) destroy(heap, message);
    for (const pin of pins) handles.unpin(pin);
  }
}
