// These present a remote channel as an async iterator and as a web stream. Neither takes a value ahead.

import type { WaitOptions } from "millrace";
import { runtime } from "../base/runtime.js";
import { ignore } from "../base/waits.js";
import type { Delivery, Receiver } from "./receiver.js";

type Step<T> = IteratorResult<T, undefined>;

const DONE: Step<never> = { done: true, value: undefined };

/** A value is acknowledged when the next is asked for, or when the loop is left. */
export class ValueIterator<T> implements AsyncIterableIterator<T> {
  private readonly receiver: Receiver;
  private readonly options: WaitOptions | undefined;
  /** These end the calls of `next` that wait. */
  private readonly stoppers = new Set<AbortController>();
  /** These have been given out. There are several only if `next` is called without waiting for the last. */
  private lent: Delivery[] = [];
  private returned = false;

  constructor(receiver: Receiver, options: WaitOptions | undefined) {
    this.receiver = receiver;
    this.options = options;
  }

  async next(): Promise<Step<T>> {
    const { receiver, options } = this;
    const acknowledged = this.lent.splice(0).map((delivery) => receiver.acknowledge(delivery));
    if (this.returned) return DONE;
    runtime.checkCall(options);
    const stopper = new AbortController();
    const signal = options?.signal;
    const stopListening = signal && runtime.onAbort(signal, () => stopper.abort(signal.reason));
    this.stoppers.add(stopper);
    try {
      // The next body may compute for long or crash, so the last value must be gone before it begins.
      const [delivery] = await Promise.all([receiver.next({ ...options, signal: stopper.signal }), ...acknowledged]);
      if (delivery === null) return DONE;
      if (this.returned) return await receiver.giveBack(delivery).then(() => DONE);
      this.lent.push(delivery);
      return { done: false, value: delivery.value as T };
    } catch (error) {
      if (this.returned && error === stopper.signal.reason) return DONE;
      throw error;
    } finally {
      stopListening?.();
      this.stoppers.delete(stopper);
    }
  }

  async return(): Promise<Step<T>> {
    this.returned = true;
    for (const stopper of this.stoppers) stopper.abort();
    for (const delivery of this.lent.splice(0)) this.receiver.acknowledgeSoon(delivery);
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

/** A value that comes after its reader has cancelled, or has let go of the stream, goes back to the channel. */
export function readableOf<T>(receiver: Receiver): ReadableStream<T> {
  const stopper = new AbortController();
  const { signal } = stopper;
  let pulling: Promise<void> = Promise.resolve();

  async function pull(controller: ReadableStreamDefaultController<T>): Promise<void> {
    const delivery = await receiver.next({ signal });
    if (delivery === null) controller.close();
    else if (signal.aborted || !stream.locked) await receiver.giveBack(delivery);
    else {
      controller.enqueue(delivery.value as T);
      await receiver.acknowledge(delivery);
    }
  }

  const stream = new ReadableStream<T>(
    {
      pull(controller): Promise<void> {
        pulling = pull(controller);
        return pulling;
      },
      cancel(): Promise<void> {
        stopper.abort();
        return pulling.catch(ignore);
      },
    },
    { highWaterMark: 0 },
  );
  return stream;
}
