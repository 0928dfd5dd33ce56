// Delivery takes each block out of a thread's mail, and completes the pending call or fiber that it belongs to. It only
// settles promises, and runs no user code, so it is safe even in the middle of a user's call.

import type { CodecContext } from "../codec/context.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { collectMail, hasLocalMail, nextMail, setTicket, takeLocalMail, ticketOf } from "../memory/mailbox.js";
import { openNotice } from "./notice.js";
import type { Pending } from "./pending.js";
import { isNews, type Warning } from "./warning.js";

export class Delivery {
  /** This counts the blocks so far, so that one can tell whether anything has happened lately. */
  count = 0;
  /** This is true while the mail that this thread has sent itself is being delivered. */
  deliveringLocally = false;
  private readonly context: CodecContext;
  private readonly heap: Heap;
  private readonly onRequest: (block: number) => void;
  private readonly byTicket: (Pending | undefined)[] = [];
  private readonly freeTickets: number[] = [];
  /** This is the first block that has left the mailbox and has not been delivered yet. */
  undelivered = 0;

  /** `onRequest` takes over each inquiry and each call of an actor, and must run no user code either. */
  constructor(context: CodecContext, onRequest: (block: number) => void) {
    this.onRequest = onRequest;
    this.context = context;
    this.heap = context.heap;
  }

  /** Makes `pending` the addressee of `block`, and returns the ticket that joins the two. */
  expect(pending: Pending, block: number): number {
    const ticket = this.freeTickets.pop() ?? this.byTicket.length;
    this.byTicket[ticket] = pending;
    setTicket(this.heap, block, ticket);
    return ticket;
  }

  forget(ticket: number): void {
    this.byTicket[ticket] = undefined;
    this.freeTickets.push(ticket);
  }

  allPending(): Pending[] {
    return this.byTicket.filter((pending) => pending !== undefined);
  }

  /** Delivers what other threads have posted. Returns true if there was anything. */
  deliverMail(): boolean {
    const { heap } = this;
    let delivered = false;
    for (;;) {
      const block = this.undelivered || collectMail(heap);
      if (block === 0) return delivered;
      this.undelivered = nextMail(heap, block);
      this.deliver(block);
      delivered = true;
      if (this.undelivered === 0) return true;
    }
  }

  /**
   * Delivers what this thread has sent itself. A nested call does nothing: a resumed `receiveMany` goes on to take
   * values, and would otherwise resume the next call before it has finished.
   */
  deliverLocalMail(): void {
    if (this.deliveringLocally) return;
    const { heap } = this;
    this.deliveringLocally = true;
    try {
      while (hasLocalMail(heap)) this.deliver(takeLocalMail(heap));
    } finally {
      this.deliveringLocally = false;
    }
  }

  private deliver(block: number): void {
    const { heap } = this;
    this.count++;
    const kind = heap.kindOf(block);
    if (kind >= Kind.INQUIRY) this.onRequest(block);
    else if (kind === Kind.NOTICE) Promise.reject(openNotice(this.context, block));
    else if (kind === Kind.WARNING) this.warn(openNotice(this.context, block) as Warning);
    else (this.byTicket[ticketOf(heap, block)] as Pending).complete(block);
  }

  private warn(warning: Warning): void {
    if (isNews(warning)) host.warn(warning.message, warning.code);
  }
}
