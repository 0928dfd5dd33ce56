// This is the one mechanism under `select`, `receiveFirst` and `sendFirst`.
//
// First a sweep tries each case alone, in random order, which picks evenly among those that are ready. A sweep that
// finds nothing proves nothing, since some case may have been ready at every instant. So then the cases are offered
// one by one, and each stays queued while the next is tried. Any of them that becomes ready decides the waiter, which
// they share. Hence if the last is queued and the waiter is still undecided, none was ready at that instant. And a case
// that wins an ordered select wins at an instant when no earlier one was ready.

import { MOST_SPINNING_CASES } from "../../shared/base/tuning.js";
import { encode } from "../../shared/codec/encode.js";
import { host } from "../../shared/host/index.js";
import { Immediate, setCellTag } from "../../shared/memory/cell.js";
import { Outcome } from "../../shared/memory/waiter-record.js";
import { currentRuntime } from "../../shared/runtime/current.js";
import type { WaitOptions } from "../../shared/runtime/wait-options.js";
import { WaitingCall } from "../../shared/runtime/waiting-call.js";
import { headOf, tailOf } from "../core/channel-record.js";
import { Attempt } from "../core/end.js";
import { offerReceive, offerSend } from "../core/slow-path.js";
import { farEndIsBusy, pauseAt, spinOn } from "./buffer-spin.js";
import { type ChannelCore, closedError, Effort } from "./channel-core.js";
import { throwIfFailed } from "./failure.js";
import { attemptReceive, DRAINED, NOT_READY, takeValue } from "./receive.js";
import { attemptSend } from "./send.js";
import { advanceTicker, nextTickAt } from "./ticks.js";

export type CaseKey = string | number;

/** These are the cases of a select, without the disabled ones. */
export interface CaseList {
  channels: ChannelCore[];
  keys: CaseKey[];
  /** This has the value of each case that sends, at that case's index. */
  sends: ({ value: unknown } | undefined)[] | undefined;
  /** `fakeMs` is how long is left on the clock of a test's fake timers, where that is known. */
  deadlines: { key: CaseKey; at: number; fakeMs: number | undefined }[] | undefined;
  ordered: boolean;
}

/**
 * Makes the call's result from the case that happened. `closed` is that case's channel, if it is closed and drained.
 */
export type SelectForm<R> = (key: CaseKey, value: unknown, closed: ChannelCore | undefined) => R;

/** A message lists no more cases than this. */
const LISTED_CASES = 8;

export class SelectCall<R> extends WaitingCall<R> {
  private readonly list: CaseList;
  private readonly form: SelectForm<R>;
  /** The cases are tried in this order. */
  private readonly order: number[] = [];
  private found: R | undefined = undefined;

  constructor(list: CaseList, form: SelectForm<R>) {
    super(list.channels[0]?.runtime ?? currentRuntime(), list.channels.length);
    this.list = list;
    this.form = form;
    for (let index = 0; index < this.cases; index++) {
      if (list.channels[index].heap !== this.heap) {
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

  /**
   * Runs the select without waiting. It returns `undefined` only if there was an instant at which no case was ready.
   */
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
      const sending = sends[index];
      if (sending === undefined) continue;
      const repeated = ordered && index > 0 && sending === sends[0];
      if (repeated) setCellTag(this.heap.words, this.cell(index), Immediate.AS_FIRST_CASE);
      else encode(this.runtime, this.cell(index), sending.value);
    }
  }

  private sweep(): Attempt {
    const { order } = this;
    const { channels, sends, ordered } = this.list;
    // In an ordered select only the first case can win alone.
    const count = ordered ? Math.min(1, order.length) : order.length;
    for (let step = 0; step < count; step++) {
      const pick = ordered ? step : step + Math.floor(Math.random() * (count - step));
      const index = order[pick];
      order[pick] = order[step];
      order[step] = index;
      if (sends?.[index] === undefined) {
        const got = attemptReceive(channels[index], Effort.GLANCE);
        if (got === NOT_READY) continue;
        this.found = this.received(index, got);
      } else {
        const outcome = attemptSend(channels[index], Effort.GLANCE, this.node(index));
        if (outcome === Outcome.WAITING) continue;
        this.found = this.sent(index, outcome);
      }
      return Attempt.DONE;
    }
    return Attempt.BLOCKED;
  }

  private spin(): boolean {
    const { channels, sends, ordered } = this.list;
    if (ordered || channels.length > MOST_SPINNING_CASES) return false;
    const lively = channels.find(
      ({ capacity, address }, index) =>
        capacity > 0 && farEndIsBusy(this.heap, sends?.[index] === undefined ? tailOf(address) : headOf(address)),
    );
    return (
      lively !== undefined &&
      spinOn(this.runtime, pauseAt(lively, headOf(lively.address)), this, () => this.sweep()) === Attempt.DONE
    );
  }

  protected offer(): boolean {
    const { heap } = this;
    const { channels, sends } = this.list;
    for (const channel of channels) if (channel.ticks) advanceTicker(channel);
    for (const index of this.order) {
      const offerCase = sends?.[index] === undefined ? offerReceive : offerSend;
      if (offerCase(heap, channels[index].address, this.node(index), true)) return true;
    }
    return false;
  }

  protected result(index: number, outcome: Outcome): R {
    if (this.list.sends?.[index] !== undefined) return this.sent(index, outcome);
    return this.received(
      index,
      outcome === Outcome.DONE ? takeValue(this.list.channels[index], this.cell(index)) : DRAINED,
    );
  }

  private sent(index: number, outcome: Outcome): R {
    if (outcome !== Outcome.DONE) throw closedError(this.list.channels[index], true);
    return this.form(this.list.keys[index], undefined, undefined);
  }

  /** `got` is a value, or `DRAINED`. */
  private received(index: number, got: unknown): R {
    const { channels, keys } = this.list;
    if (typeof got !== "symbol") return this.form(keys[index], got, undefined);
    throwIfFailed(channels[index]);
    return this.form(keys[index], undefined, channels[index]);
  }

  protected override alarmAt(): number {
    let soonest = Number.POSITIVE_INFINITY;
    for (const channel of this.list.channels) if (channel.ticks) soonest = Math.min(soonest, nextTickAt(channel));
    for (const { at } of this.list.deadlines ?? []) soonest = Math.min(soonest, at);
    return soonest;
  }

  protected override onAlarm(): void {
    const { channels, deadlines = [], ordered } = this.list;
    for (const channel of channels) if (channel.ticks) advanceTicker(channel);
    const now = host.now();
    const passed = deadlines.filter(({ at }) => at <= now);
    if (passed.length === 0) return;
    const { key } = passed[ordered ? 0 : Math.floor(Math.random() * passed.length)];
    this.finishWith(this.form(key, undefined, undefined));
  }

  protected override setFakeTimers(): void {
    for (const { key, at, fakeMs = Math.ceil(at - host.now()) } of this.list.deadlines ?? []) {
      this.alsoAfter(fakeMs, () => this.finishWith(this.form(key, undefined, undefined)));
    }
  }

  describe(): string {
    const { channels, sends } = this.list;
    const cases = channels
      .slice(0, LISTED_CASES)
      .map((channel, index) => `${sends?.[index] === undefined ? "receive" : "send"} on ${channel.label()}`);
    if (channels.length > LISTED_CASES) cases.push(`${channels.length - LISTED_CASES} more`);
    return `select [${cases.join(", ")}]`;
  }
}
