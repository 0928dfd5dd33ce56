// This is the supervisor's side of attachments. It keeps each item until its receiver is known, and a loan for as long
// as anything refers to that.

import { free } from "../../shared/memory/allocator.js";
import type { Heap } from "../../shared/memory/heap.js";
import { isReferenced, objectIdOf, release } from "../../shared/memory/objects.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import { isLent, markKept, takeLeft } from "./attachment-record.js";
import { bytesOutside, closeIfPort, type Deposit, type Handover, type Letter } from "./letters.js";
import { cloneAndMove } from "./transfer.js";

interface Entry {
  id: number;
  /** This is absent if the sender has died with it. */
  item: object | undefined;
  lent: boolean;
  moved: boolean;
}

/** Posts to a thread, and returns false if that has ended. */
type Post = (thread: number, letter: Handover, moved: object[]) => boolean;

/**
 * Returns an item in a form that the host will post, or `undefined` if there is none. A port closes here when its other
 * end does, and can then no longer be moved, so one that is about to close takes its place.
 */
function postable({ item, moved }: Entry): object | undefined {
  try {
    return cloneAndMove(item, moved ? [item as object] : []);
  } catch {
    if (!(item instanceof MessagePort)) return undefined;
    const { port1, port2 } = new MessageChannel();
    port2.close();
    return port1;
  }
}

export class AttachmentStore {
  private readonly heap: Heap;
  private readonly post: Post;
  private readonly entries = new Map<number, Entry>();
  /** These threads have asked for an item that is still on its way, over another port. */
  private readonly early = new Map<number, number[]>();
  private left: number[] = [];

  constructor(heap: Heap, post: Post) {
    this.heap = heap;
    this.post = post;
  }

  receive(letter: Letter | undefined): void {
    if (letter?.millrace === "deposit") this.deposit(letter);
    if (letter?.millrace !== "demand") return;
    const { thread, ids } = letter;
    for (const id of ids) if (!this.entries.has(id)) this.early.set(id, [...(this.early.get(id) ?? []), thread]);
    this.handOver(thread, ids);
  }

  /**
   * Lets go of the items that nothing refers to any more, and answers for those that their senders died with. It may
   * give up on a lock, and then be called again.
   */
  collect(): void {
    const { heap } = this;
    this.left = this.left.concat(takeLeft(heap));
    for (let attachment = this.left.pop(); attachment !== undefined; attachment = this.left.pop()) {
      const entry = this.entries.get(objectIdOf(heap, attachment));
      if (isReferenced(heap, attachment)) {
        // The sender may have posted the item in its last instant.
        if (entry === undefined) this.deposit({ addresses: [attachment], items: [], moved: [] });
        else release(heap, attachment);
        continue;
      }
      if (entry !== undefined) this.forget(entry);
      closeIfPort(entry?.item);
      free(heap, attachment);
    }
  }

  private deposit({ addresses, items, moved }: Omit<Deposit, "millrace">): void {
    const { heap, early } = this;
    const unclaimed = new Set(moved);
    const due = new Map<number, number[]>();
    for (const [index, attachment] of addresses.entries()) {
      const [id, item] = [objectIdOf(heap, attachment), items[index]];
      this.entries.set(id, { id, item, lent: isLent(heap, attachment), moved: unclaimed.delete(item) });
      for (const thread of [markKept(heap, attachment), ...(early.get(id) ?? [])]) {
        if (thread !== 0) due.get(thread)?.push(id) ?? due.set(thread, [id]);
      }
      early.delete(id);
      release(heap, attachment);
    }
    unclaimed.forEach(closeIfPort);
    for (const [thread, ids] of due) this.handOver(thread, ids);
  }

  private handOver(thread: number, ids: number[]): void {
    const entries = ids.flatMap((id) => this.entries.get(id) ?? []);
    if (entries.length === 0) return;
    const post = (items: (object | undefined)[]): boolean => {
      const moved = items.filter((item, index): item is object => item !== undefined && entries[index].moved);
      return this.post(thread, { millrace: "handover", ids: entries.map(({ id }) => id), items }, moved);
    };
    let posted: boolean;
    try {
      posted = post(entries.map(({ item }) => item));
    } catch {
      posted = post(entries.map(postable));
    }
    // If the receiver has died, its reaper frees the attachments.
    if (!posted) return;
    for (const entry of entries) if (!entry.lent) this.forget(entry);
  }

  private forget({ id, item }: Entry): void {
    this.entries.delete(id);
    reportPressure(bytesOutside(item));
  }
}
