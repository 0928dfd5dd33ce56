// These functions present a channel as a web stream.

import { trueOrFalse } from "../shared/base/checks.js";
import type { OptionTable } from "../shared/base/option-table.js";
import { checkOptions } from "../shared/runtime/options.js";
import { onAbort } from "../shared/runtime/signals.js";
import type { WaitOptions } from "../shared/runtime/wait-options.js";
import { checkCall } from "../shared/runtime/wait-options.js";
import type { ChannelCore } from "./ops/channel-core.js";
import { Effort } from "./ops/channel-core.js";
import { ChannelIterator } from "./ops/iterator.js";
import { attemptReceive, unreceive } from "./ops/receive.js";

/**
 * A read asks the channel for a value, and its reader may go away before that comes. The streams standard tells a
 * source only of `cancel`, so the stream's own methods watch for the other ways. A value that comes all the same is put
 * back.
 */
export function readableOf<T>(channel: ChannelCore): ReadableStream<T> {
  let values: ChannelIterator<T> | undefined;
  let canceled = false;
  /** This is the signal of the pipe that reads now, if any. */
  let signal: AbortSignal | undefined;

  const stopReceiving = (): void => {
    values?.return();
    values = undefined;
  };

  /** This is the latest pull that had to wait. It ends once its value is in the stream, or back in the channel. */
  let waiting: Promise<void> | undefined;

  function pull(controller: ReadableStreamDefaultController<T>): Promise<void> | undefined {
    if (signal?.aborted) return undefined;
    checkCall(undefined);
    // A value that is ready goes to the read within this call, so the reader cannot go away in between.
    const got = attemptReceive(channel, Effort.PATIENT);
    if (typeof got === "symbol") {
      waiting = waitForValue(controller);
      return waiting;
    }
    controller.enqueue(got as T);
    return channel.runtime.done();
  }

  async function waitForValue(controller: ReadableStreamDefaultController<T>): Promise<void> {
    const own = new ChannelIterator<T>(channel, undefined);
    values = own;
    const stopListening = signal === undefined ? undefined : onAbort(signal, stopReceiving);
    const wanted = (): boolean => values === own && !canceled;
    let step: IteratorResult<T, undefined>;
    try {
      step = await own.next().finally(stopListening);
    } catch (error) {
      // The channel's error is no concern of a reader that has gone. The next read meets it again.
      if (wanted()) throw error;
      return;
    }
    if (step.done) {
      if (wanted()) controller.close();
    } else if (wanted() && stream.locked && !signal?.aborted) controller.enqueue(step.value);
    else putBack(step.value, controller);
  }

  function putBack(value: T, controller: ReadableStreamDefaultController<T>): void {
    try {
      unreceive(channel, value);
    } catch (error) {
      // The heap is full. The stream keeps the value for its next reader if it can, and else the loss is reported.
      if (canceled) Promise.reject(error);
      else controller.enqueue(value);
    }
  }

  const cancel = (): Promise<void> | undefined => {
    canceled = true;
    stopReceiving();
    return waiting;
  };
  // The stream has no queue of its own, so a value leaves the channel only when a read asks for it.
  const stream = new ReadableStream<T>({ pull, cancel }, { highWaterMark: 0 });

  const { getReader, pipeThrough, pipeTo } = stream;
  setMethod(stream, "pipeTo", (...args) => {
    if (stream.locked) return Reflect.apply(pipeTo, stream, args);
    const given = (args[1] as StreamPipeOptions | undefined)?.signal;
    signal = given instanceof AbortSignal ? given : undefined;
    return Reflect.apply(pipeTo, stream, args).finally(() => {
      if (signal === given) signal = undefined;
    });
  });
  setMethod(stream, "pipeThrough", (...args) => {
    const [pair, options] = args as [ReadableWritablePair<unknown, T> | undefined, StreamPipeOptions | undefined];
    // The built-in method gives no word of the pipe's end, which matters only if there is a signal to forget.
    const valid = !stream.locked && pair?.writable?.locked === false && options?.signal instanceof AbortSignal;
    if (!valid) return Reflect.apply(pipeThrough, stream, args);
    stream.pipeTo(pair.writable, options).catch(() => {});
    return pair.readable;
  });
  setMethod(stream, "getReader", (...args) => {
    const reader: object = Reflect.apply(getReader, stream, args);
    const { releaseLock } = reader as ReadableStreamDefaultReader;
    let released = false;
    setMethod(reader, "releaseLock", () => {
      if (!released) stopReceiving();
      released = true;
      releaseLock.call(reader);
    });
    return reader;
  });
  return stream;
}

function setMethod(owner: object, name: PropertyKey, value: (...args: unknown[]) => unknown): void {
  Object.defineProperty(owner, name, { value, writable: true, configurable: true });
}

/** It is strict, or a misspelt option would go unnoticed until a cut-off stream had passed for a whole one. */
const WRITABLE_OPTIONS: OptionTable<{ failOnAbort?: boolean }> = {
  call: "writable()",
  usage: "writable() takes options, as in writable({ failOnAbort: true })",
  checks: { failOnAbort: trueOrFalse },
  strict: true,
};

interface Sink<T> {
  send(value: T, options: WaitOptions): Promise<void>;
  close(): boolean;
  fail(error: unknown): boolean;
}

export function writableOf<T>(channel: Sink<T>, options: { failOnAbort?: boolean } = {}): WritableStream<T> {
  checkOptions(WRITABLE_OPTIONS, options);
  const { failOnAbort } = options;
  const cutOff = (reason: unknown): void => void (failOnAbort ? channel.fail(reason) : channel.close());
  return new WritableStream<T>({
    async write(value, { signal }): Promise<void> {
      try {
        await channel.send(value, { signal });
      } catch (error) {
        // A stream that has failed is never closed, and its receivers would wait for ever.
        cutOff(error);
        throw error;
      }
    },
    close: () => void channel.close(),
    // An abort with no reason gives a waiting write an `AbortError`. Receivers get the same if no write was waiting.
    abort: (reason = AbortSignal.abort().reason) => cutOff(reason),
  });
}
