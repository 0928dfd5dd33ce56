// The supervisor keeps attachments from when their sender puts them until their receiver takes them. The sender cannot
// post them straight to the receiver, because it does not know which thread will run its fiber.

import { transfer } from "comlink";
import { reportPressure } from "../../shared/runtime/pressure.js";
import { closePorts } from "../fiber/attachments.js";

/** The supervisor offers this to every other thread, through Comlink. */
export interface AttachmentStore {
  put(id: number, attachments: unknown[], moved: Transferable[]): void;
  /** Waits for the `put`, which comes over another port and may arrive later. */
  take(id: number): Promise<unknown[]>;
  drop(id: number): void;
}

interface Entry {
  contents: Promise<unknown[]>;
  fill(attachments: unknown[]): void;
}

export function createAttachmentStore(): AttachmentStore {
  const entries = new Map<number, Entry>();
  const entryOf = (id: number): Entry => {
    const entry = entries.get(id) ?? ({} as Entry);
    entry.contents ??= new Promise((resolve) => {
      entry.fill = resolve;
    });
    entries.set(id, entry);
    return entry;
  };
  return {
    put(id, attachments, moved): void {
      for (const item of attachments) if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
      entryOf(id).fill(transfer(attachments, moved));
    },
    async take(id): Promise<unknown[]> {
      const attachments = await entryOf(id).contents;
      entries.delete(id);
      return attachments;
    },
    drop(id): void {
      entries.get(id)?.contents.then(closePorts);
      entries.delete(id);
    },
  };
}
