// This is the receiver's side of attachments. It gets the items of a value, so that the value can be decoded.

import type { DecodeOptions } from "../../shared/codec/decode.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { attachmentsIn, isLent, markReceived } from "./attachment-record.js";
import { loansOf } from "./loans.js";
import { signalFrom } from "./signal-link.js";

/** These options decode arguments that have no attachments, but may have signals. */
export const NO_ATTACHMENTS: DecodeOptions = { attachments: new Map(), signal: signalFrom };

/**
 * Gives the options that decode the value in a cell, or `undefined` if it has no attachments. It gives them at once if
 * nothing has to be fetched. The value must stay in the cell until they are given.
 */
export function gatherAttachments(runtime: Runtime, cell: number): DecodeOptions | Promise<DecodeOptions> | undefined {
  const { heap } = runtime;
  const addresses = attachmentsIn(heap, cell);
  if (addresses === undefined) return undefined;
  const loans = loansOf(runtime);
  const attachments = new Map<number, unknown>();
  const options = { attachments, signal: signalFrom };
  const missing: number[] = [];
  loans.beginValue();
  for (const address of addresses) {
    const buffer = loans.bufferAt(address);
    if (buffer === undefined) missing.push(address);
    else attachments.set(address, buffer);
  }
  if (missing.length === 0) return options;
  return runtime.supervisor.fetch(missing).then((items) => {
    for (const [index, address] of missing.entries()) {
      const item = items[index];
      attachments.set(address, item);
      if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
      if (!isLent(heap, address)) markReceived(heap, address);
      else if (item instanceof SharedArrayBuffer) loans.keep(address, item);
    }
    loans.trim();
    return options;
  });
}
