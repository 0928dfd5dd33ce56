// The one mechanism under `select`, `receiveFirst` and `sendFirst`.
//
// First a sweep tries each case alone, in random order, which picks evenly among those that are ready. A sweep that
// finds nothing proves nothing, since some case may have been ready at every instant. So then the cases are offered
// one by one, each staying queued while the next is tried. Any of them that becomes ready decides the waiter, which
// they share. Hence if the last is queued and the waiter still undecided, none was ready at that instant; and a case
// that wins an ordered select wins at an instant when no earlier one was ready.

import { decode } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { Cell, Immediate } from "../../shared/memory/layout.js";
import { Outcome } from "../../shared/memory/waiter-record.js";
import { currentRuntime } from "../../shared/runtime/current.js";
import { Wait, type WaitOptions } from "../../shared/runtime/waiting-call.js";
import { Attempt, Chan } from "../core/fast-path.js";
import { offerReceive, offerSend } from "../core/slow-path.js";
import {
  attemptReceive,
  attemptSend,
  closedError,
  Effort,
  farEndIsBusy,
  type Port,
  pauseAt,
  spinOn,
  takeReceived,
} from "./attempt.js";
import { advanceTicker, nextTickAt } from "./ticks.js";

export type Key = string | number;

/** A select's cases, less the disabled ones. */
export interface Cases {
  ports: Port[];
  keys: Key[];
  /** By index, for the cases that send. */
  sends: ({ value: unknown } | undefined)[] | undefined;
  deadlines: { key: Key; at: number }[] | undefined;
  ordered: boolean;
}

/** Makes the call's result from the case that happened. */
export type Shape<R> = (key: Key, value: unknown, closed: Port | undefined) => R;

const LISTED_CASES = 8;

export class Selection<R> extends Wait<R> {
  private readonly list: Cases;
  private readonly shape: Shape<R>;
  /** The order in which cases are tried. */
  private readonly order: number[] = [];
  private found: R | undefined = undefined;

  constructor(list: Cases, shape: Shape<R>) {
    super(list.ports[0]?.runtime ?? currentRuntime(), list.ports.length);
    this.list = list;
    this.shape = shape;
    for (let index = 0; index < this.cases; index++) {
      if (list.ports[index].heap !== this.heap) {
        throw new TypeError(
          `Cases ${list.keys[0]} and ${list.keys[index]} are channels of different heaps, and cannot be in one select. ` +
            "Call attach() before this worker makes anything of its own, so that it adopts the token's heap.",
        );
      }
      this.order.push(index);
    }
  }

  run(options: WaitOptions | undefined): Promise<R> {
    return this.attempt(true) ? this.runtime.ready(this.found as R) : this.promise(options);
  }

  runSync(options: WaitOptions | undefined): R {
    return this.attempt(true) ? (this.found as R) : this.block(options);
  }

  /** `undefined` only if there was an instant at which no case was ready. */
  runOnce(): R | undefined {
    if (this.attempt(false)) return this.found;
    return this.once();
  }

  private attempt(patient: boolean): boolean {
    let done = true;
    try {
      this.copyValues();
      done = this.sweep() === Attempt.DONE || (patient && this.spin());
    } finally {
      if (done && this.waiter !== 0) this.close();
    }
    return done;
  }

  private copyValues(): void {
    const { sends, ordered } = this.list;
    if (sends === undefined) return;
    this.open();
    for (let index = 0; index < sends.length; index++) {
      const send = sends[index];
      if (send === undefined) continue;
      const repeated = ordered && index > 0 && send === sends[0];
      if (repeated) this.heap.words[this.cell(index) + Cell.TAG] = Immediate.AS_FIRST_CASE;
      else encode(this.heap, this.cell(index), send.value);
    }
  }

  private sweep(): Attempt {
    const { order } = this;
    const { ports, sends, ordered } = this.list;
    // In an ordered select only the first case can win alone.
    const count = ordered ? Math.min(1, order.length) : order.length;
    for (let step = 0; step < count; step++) {
      const pick = ordered ? step : step + Math.floor(Math.random() * (count - step));
      const index = order[pick];
      order[pick] = order[step];
      order[step] = index;
      const outcome =
        sends?.[index] === undefined
          ? attemptReceive(ports[index], Effort.GLANCE)
          : attemptSend(ports[index], Effort.GLANCE, this.node(index));
      if (outcome === Outcome.WAITING) continue;
      this.found = this.present(index, outcome, 0);
      return Attempt.DONE;
    }
    return Attempt.BLOCKED;
  }

  private spin(): boolean {
    const { ports, sends, ordered } = this.list;
    if (ordered || ports.length > LISTED_CASES) return false;
    const lively = ports.find(
      ({ capacity, address }, index) =>
        capacity > 0 && farEndIsBusy(this.heap, address + (sends?.[index] === undefined ? Chan.TAIL : Chan.HEAD)),
    );
    return (
      lively !== undefined &&
      spinOn(this.runtime, pauseAt(lively, lively.address + Chan.HEAD), this, () => this.sweep()) === Attempt.DONE
    );
  }

  protected offer(): boolean {
    const { heap } = this;
    const { ports, sends } = this.list;
    for (const port of ports) if (port.ticks) advanceTicker(port);
    for (const index of this.order) {
      const offer = sends?.[index] === undefined ? offerReceive : offerSend;
      if (offer(heap, ports[index].address, this.node(index), true)) return true;
    }
    return false;
  }

  protected result(index: number, outcome: Outcome): R {
    return this.present(index, outcome, this.cell(index));
  }

  /** A value that was received is in `cell`, or in the hand if that is 0. */
  private present(index: number, outcome: Outcome, cell: number): R {
    const { ports, keys, sends } = this.list;
    const sending = sends?.[index] !== undefined;
    if (outcome === Outcome.DONE) {
      const value = sending ? undefined : cell === 0 ? takeReceived(ports[index]) : decode(this.heap, cell);
      return this.shape(keys[index], value, undefined);
    }
    if (sending) throw closedError(ports[index], true);
    return this.shape(keys[index], undefined, ports[index]);
  }

  protected override alarmAt(): number {
    let soonest = Number.POSITIVE_INFINITY;
    for (const port of this.list.ports) if (port.ticks) soonest = Math.min(soonest, nextTickAt(port));
    for (const { at } of this.list.deadlines ?? []) soonest = Math.min(soonest, at);
    return soonest;
  }

  protected override onAlarm(): void {
    const { ports, deadlines = [], ordered } = this.list;
    for (const port of ports) if (port.ticks) advanceTicker(port);
    const now = performance.now();
    const passed = deadlines.filter(({ at }) => at <= now);
    if (passed.length === 0) return;
    const { key } = passed[ordered ? 0 : Math.floor(Math.random() * passed.length)];
    this.finishWith(this.shape(key, undefined, undefined));
  }

  describe(): string {
    const { ports, sends } = this.list;
    const cases = ports
      .slice(0, LISTED_CASES)
      .map((port, index) => `${sends?.[index] === undefined ? "receive" : "send"} on ${port.label()}`);
    if (ports.length > LISTED_CASES) cases.push(`${ports.length - LISTED_CASES} more`);
    return `select [${cases.join(", ")}]`;
  }
}
