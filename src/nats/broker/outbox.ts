// An outbox lets only so many requests be on their way at once, so that a burst of spawns cannot time itself out.

import { MOST_BYTES_IN_FLIGHT, MOST_IN_FLIGHT } from "../base/tuning.js";
import { Wakeup } from "../base/waits.js";

interface Entry {
  bytes: number;
  /** This never rejects. */
  send(): Promise<void>;
  next: Entry | undefined;
}

export class Outbox {
  private first: Entry | undefined = undefined;
  private last: Entry | undefined = undefined;
  private count = 0;
  private bytes = 0;
  private readonly progress = new Wakeup();

  /** Calls `send` once those before it have been called, and there is room. */
  add(bytes: number, send: () => Promise<void>): void {
    const entry = { bytes, send, next: undefined };
    if (this.last === undefined) this.first = entry;
    else this.last.next = entry;
    this.last = entry;
    this.advance();
  }

  /** Resolves once all has been sent, or nothing has for `ms`. */
  async flush(ms: number): Promise<void> {
    for (let seen = -1; this.count > 0 && seen !== this.progress.count; ) {
      seen = this.progress.count;
      await this.progress.wait(ms);
    }
  }

  private advance(): void {
    while (this.first !== undefined && this.count < MOST_IN_FLIGHT && this.bytes < MOST_BYTES_IN_FLIGHT) {
      const { bytes, send, next } = this.first;
      this.first = next;
      if (next === undefined) this.last = undefined;
      this.count++;
      this.bytes += bytes;
      send().then(() => {
        this.count--;
        this.bytes -= bytes;
        this.advance();
        this.progress.wake();
      });
    }
  }
}
