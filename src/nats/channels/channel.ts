// This is the channel that users hold. Its forms of receiving differ in when they acknowledge a value.

import type { WaitOptions } from "millrace";
import { refuseRemoteCase } from "../../shared/base/remote.js";
import { quote, show } from "../../shared/base/text.js";
import type { RemoteChannel } from "../base/api.js";
import { RemoteHandle } from "../base/handle.js";
import { detached, runtime } from "../base/runtime.js";
import { ignore } from "../base/waits.js";
import { closedError } from "../broker/broker.js";
import { encodeValue } from "../format/encode.js";
import { type Delivery, Receiver } from "./receiver.js";
import { Sender } from "./sender.js";
import type { ValueQueue } from "./value-queue.js";
import { readableOf, ValueIterator } from "./values.js";

/** All of a connection's handles for one channel share these, and so their order and their subscriptions. */
export class ChannelEnds {
  readonly queue: ValueQueue;
  readonly sender: Sender;
  private made: Receiver | undefined = undefined;
  private closed = false;

  constructor(queue: ValueQueue) {
    this.queue = queue;
    this.sender = new Sender(queue);
  }

  get receiver(): Receiver {
    this.checkOpen();
    this.made ??= detached(() => new Receiver(this.queue));
    return this.made;
  }

  checkOpen(): void {
    if (this.closed) throw closedError();
    this.queue.broker.checkOpen();
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([this.sender.close(), this.made?.close()]);
  }
}

export class BrokerChannel<T> extends RemoteHandle implements RemoteChannel<T> {
  readonly name: string;
  readonly capacity: number;
  private readonly ends: ChannelEnds;

  constructor(ends: ChannelEnds, capacity: number) {
    super("channel", `RemoteChannel(${quote(ends.queue.name)}, capacity ${capacity})`);
    this.name = ends.queue.name;
    this.capacity = capacity;
    this.ends = ends;
  }

  async send(value: T, options?: WaitOptions): Promise<void> {
    runtime.checkCall(options);
    this.ends.checkOpen();
    await this.ends.sender.send([encodeValue(value, "value")], options);
  }

  async sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void> {
    if (!Array.isArray(values) && (!ArrayBuffer.isView(values) || values instanceof DataView)) {
      throw new TypeError(`sendMany() takes an array or a typed array, but got ${show(values)}`);
    }
    let sent = 0;
    try {
      runtime.checkCall(options);
      this.ends.checkOpen();
      const encoded = Array.from(values, (value, index) => encodeValue(value, `values[${index}]`));
      await this.ends.sender.send(encoded, options, () => sent++);
    } catch (error) {
      throw runtime.withSent(error, sent);
    }
  }

  async receive(options?: WaitOptions): Promise<T> {
    const delivery = await this.take(options);
    if (delivery === null) throw this.ends.queue.closedError();
    return delivery.value as T;
  }

  async receiveOrNull(options?: WaitOptions): Promise<T | null> {
    const delivery = await this.take(options);
    return delivery === null ? null : (delivery.value as T);
  }

  values(options?: WaitOptions): AsyncIterableIterator<T> {
    return new ValueIterator(this.ends.receiver, options);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.values();
  }

  readable(): ReadableStream<T> {
    return readableOf(this.ends.receiver);
  }

  writable(options?: unknown): WritableStream<T> {
    if (options !== undefined) throw new TypeError("A remote channel cannot fail, so its writable() takes no options");
    const close = async (): Promise<void> => void (await this.close());
    return new WritableStream<T>({
      write: (value, { signal }) =>
        this.send(value, { signal }).catch(async (error: unknown) => {
          // A stream that has failed is never closed, and its receivers would wait for ever.
          await close().catch(ignore);
          throw error;
        }),
      close,
      abort: close,
    });
  }

  /** As on a local channel, a send that was called earlier and finds room comes first. */
  async close(): Promise<boolean> {
    this.ends.checkOpen();
    await this.ends.sender.flush();
    return this.ends.queue.close();
  }

  async delete(): Promise<void> {
    this.ends.checkOpen();
    await this.ends.queue.delete();
  }

  /** This is here only to explain, since `select` would be handed its result. */
  sending(): never {
    return refuseRemoteCase(this) as never;
  }

  private async take(options: WaitOptions | undefined): Promise<Delivery | null> {
    const { receiver } = this.ends;
    const delivery = await receiver.next(options);
    if (delivery !== null) await receiver.acknowledge(delivery);
    return delivery;
  }
}
