// The ways to receive, which differ only in how they present a value and the end.

import { Outcome } from "../../shared/memory/waiter-record.js";
import { admit, admitBlocking, type WaitOptions } from "../../shared/runtime/waiting-call.js";
import { popNumber } from "../core/numbers.js";
import { attemptReceive, closedError, Effort, type Port, takeReceived } from "./attempt.js";
import { gather } from "./batches.js";
import { type Reading, ReceiveWait } from "./send.js";

export const OR_THROW: Reading<unknown, unknown> = {
  value: (value) => value,
  end(port): never {
    throw closedError(port, false);
  },
};

export const OR_NULL: Reading<unknown, unknown> = { value: OR_THROW.value, end: () => null };

const STEP: Reading<unknown, IteratorResult<unknown, undefined>> = {
  value: (value) => ({ done: false, value }),
  end: () => ({ done: true, value: undefined }),
};

export function upTo(most: number): Reading<unknown, unknown[]> {
  return { value: (value, port) => gather(port, value, most), end: () => [] };
}

function takeAndLearn(port: Port): unknown {
  const value = takeReceived(port);
  port.numeric = typeof value === "number" && port.capacity > 0;
  return value;
}

export function read<R>(
  port: Port,
  reading: Reading<unknown, R>,
  options: WaitOptions | undefined,
  parked?: ReceiveWait<unknown, R>[],
): Promise<R> {
  try {
    admit(options);
    const number = port.numeric ? popNumber(port.heap, port.address) : Number.NaN;
    if (!Number.isNaN(number)) return port.runtime.ready(reading.value(number, port));
    const outcome = attemptReceive(port, Effort.PATIENT);
    if (outcome === Outcome.DONE) return port.runtime.ready(reading.value(takeAndLearn(port), port));
    if (outcome === Outcome.CLOSED) return port.runtime.ready(reading.end(port));
  } catch (error) {
    return port.runtime.settled(Promise.reject(error));
  }
  const wait = new ReceiveWait(port, reading);
  if (parked !== undefined) {
    while (parked.length > 0 && !parked[0].pending) parked.shift();
    parked.push(wait);
  }
  return wait.promise(options);
}

export function readSync<R>(port: Port, reading: Reading<unknown, R>, options: WaitOptions | undefined): R {
  admitBlocking(options);
  const number = port.numeric ? popNumber(port.heap, port.address) : Number.NaN;
  if (!Number.isNaN(number)) return reading.value(number, port);
  const outcome = attemptReceive(port, Effort.PATIENT);
  if (outcome === Outcome.DONE) return reading.value(takeAndLearn(port), port);
  return outcome === Outcome.CLOSED ? reading.end(port) : new ReceiveWait(port, reading).block(options);
}

/** Takes nothing ahead. Not a generator, which would cost several promises a value. */
export class Values<T> implements AsyncIterableIterator<T> {
  private readonly port: Port;
  private readonly options: WaitOptions | undefined;
  private parked: ReceiveWait<unknown, IteratorResult<unknown, undefined>>[] | undefined = [];

  constructor(port: Port, options: WaitOptions | undefined) {
    this.port = port;
    this.options = options;
  }

  next(): Promise<IteratorResult<T, undefined>> {
    if (this.parked === undefined) return this.return();
    return read(this.port, STEP, this.options, this.parked) as Promise<IteratorResult<T, undefined>>;
  }

  /** Leaves the channel open, and withdraws any `next` that still waits, which would otherwise take a value. */
  return(): Promise<IteratorResult<T, undefined>> {
    for (const wait of this.parked ?? []) wait.stop();
    this.parked = undefined;
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
