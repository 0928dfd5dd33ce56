import type { WaitOptions } from "../../shared/runtime/wait-options.js";
import type { ChannelCore } from "./channel-core.js";
import { type ReceiveCall, type ReceiveForm, receive } from "./receive.js";

type Step = IteratorResult<unknown, undefined>;

const AS_STEP: ReceiveForm<Step> = {
  value: (value) => ({ done: false, value }),
  end: () => ({ done: true, value: undefined }),
};

/**
 * Iterates over a channel's values, and takes none ahead. It is not a generator, which would cost several promises a
 * value.
 */
export class ChannelIterator<T> implements AsyncIterableIterator<T> {
  private readonly channel: ChannelCore;
  private readonly options: WaitOptions | undefined;
  /** These are the calls of `next` that had to wait. The list is gone once the iterator has ended. */
  private parked: ReceiveCall<Step>[] | undefined = [];

  constructor(channel: ChannelCore, options: WaitOptions | undefined) {
    this.channel = channel;
    this.options = options;
  }

  next(): Promise<IteratorResult<T, undefined>> {
    if (this.parked === undefined) return this.return();
    return receive(this.channel, AS_STEP, this.options, this.parked) as Promise<IteratorResult<T, undefined>>;
  }

  /** Leaves the channel open, and stops any `next` that still waits, which would otherwise take a value. */
  return(): Promise<IteratorResult<T, undefined>> {
    for (const call of this.parked ?? []) call.stop();
    this.parked = undefined;
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
