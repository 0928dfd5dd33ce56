// The calls that park on one channel.

import { decode } from "../../shared/codec/decode.js";
import { discard, moveCell } from "../../shared/memory/objects.js";
import { Outcome } from "../../shared/memory/waiter-record.js";
import { Wait } from "../../shared/runtime/waiting-call.js";
import { offerReceive, offerSend } from "../core/slow-path.js";
import { closedError, type Port } from "./attempt.js";
import { advanceTicker, nextTickAt } from "./ticks.js";

/** Sends what is in the hand. */
export class SendWait extends Wait<void> {
  protected readonly port: Port;

  constructor(port: Port) {
    super(port.runtime, 1);
    this.port = port;
    const { heap } = this;
    try {
      this.open();
      moveCell(heap, heap.hand, this.cell(0));
      heap.commit();
    } catch (error) {
      discard(heap, heap.hand);
      throw error;
    }
  }

  protected offer(): boolean {
    return offerSend(this.heap, this.port.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): void {
    if (outcome === Outcome.CLOSED) throw closedError(this.port, true);
  }

  describe(): string {
    return `send on ${this.port.label()}`;
  }
}

/** How one of the ways to receive presents a value, and the end of the channel. */
export interface Reading<T, R> {
  value(value: T, port: Port): R;
  end(port: Port): R;
}

export class ReceiveWait<T, R> extends Wait<R> {
  private readonly port: Port;
  private readonly reading: Reading<T, R>;

  constructor(port: Port, reading: Reading<T, R>, detached = false) {
    super(port.runtime, 1, detached);
    this.port = port;
    this.reading = reading;
  }

  protected offer(): boolean {
    return offerReceive(this.heap, this.port.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): R {
    if (outcome === Outcome.CLOSED) return this.reading.end(this.port);
    return this.reading.value(decode(this.heap, this.cell(0)) as T, this.port);
  }

  protected override alarmAt(): number {
    return this.port.ticks ? nextTickAt(this.port) : Number.POSITIVE_INFINITY;
  }

  protected override onAlarm(): void {
    advanceTicker(this.port);
  }

  get pending(): boolean {
    return this.waiter !== 0;
  }

  /** Ends the call as if the channel had ended, unless a value is already on its way. */
  stop(): void {
    this.finishWith(this.reading.end(this.port));
  }

  describe(): string {
    return `receive on ${this.port.label()}`;
  }
}
