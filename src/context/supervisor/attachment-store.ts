// The supervisor keeps attachments from when their sender puts them until their receiver takes them. The sender cannot
// post them straight to the receiver, because it does not know which thread will run its fiber.

import { transfer } from "comlink";
import type { Heap } from "../../shared/memory/heap.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import { closePorts } from "../fiber/attachments.js";
import { isLoanOver } from "../fiber/loan-record.js";

/** The supervisor offers this to every other thread, through Comlink. */
export interface AttachmentStore {
  put(id: number, attachments: unknown[], moved: Transferable[]): void;
  /** Waits for the `put`, which comes over another port and may arrive later. */
  take(id: number): Promise<unknown[]>;
  drop(id: number): void;
  lend(id: number, address: number, buffer: SharedArrayBuffer): void;
  /** Waits for the `lend`, as `take` does for the `put`, and gives a list of that one buffer. */
  borrow(id: number): Promise<unknown[]>;
  /** Lets go of the buffers whose loans have been freed. */
  endLoans(): void;
}

interface Entry {
  contents: Promise<unknown[]>;
  fill(attachments: unknown[]): void;
}

export function createAttachmentStore(heap: Heap): AttachmentStore {
  const loans = new Map<number, { address: number; bytes: number }>();
  const entries = new Map<number, Entry>();
  const entryOf = (id: number): Entry => {
    const entry = entries.get(id) ?? ({} as Entry);
    entry.contents ??= new Promise((resolve) => {
      entry.fill = resolve;
    });
    entries.set(id, entry);
    return entry;
  };
  const endLoans = (): void => {
    for (const [id, { address, bytes }] of loans) {
      if (!isLoanOver(heap, address, id)) continue;
      loans.delete(id);
      entries.delete(id);
      reportPressure(bytes);
    }
  };
  return {
    lend(id, address, buffer): void {
      entryOf(id).fill([buffer]);
      loans.set(id, { address, bytes: buffer.byteLength });
      // The loan may have been freed while this call was on its way.
      endLoans();
    },
    borrow: (id) => entryOf(id).contents,
    endLoans,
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
