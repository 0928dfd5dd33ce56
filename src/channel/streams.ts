// These functions present a channel as a web stream.

import type { WaitOptions } from "../shared/runtime/wait-options.js";

export function readableOf<T>(values: AsyncIterator<T>): ReadableStream<T> {
  let canceled = false;
  return new ReadableStream<T>(
    {
      async pull(controller): Promise<void> {
        const step = await values.next();
        if (canceled) return;
        if (step.done) controller.close();
        else controller.enqueue(step.value);
      },
      async cancel(): Promise<void> {
        canceled = true;
        await values.return?.();
      },
    },
    // The stream has no queue of its own, so a value leaves the channel only when a read asks for it.
    { highWaterMark: 0 },
  );
}

export function writableOf<T>(channel: {
  send(value: T, options: WaitOptions): Promise<void>;
  close(): boolean;
}): WritableStream<T> {
  return new WritableStream<T>({
    async write(value, { signal }): Promise<void> {
      try {
        await channel.send(value, { signal });
      } catch (error) {
        // A stream that has failed is never closed, and its receivers would wait for ever.
        channel.close();
        throw error;
      }
    },
    close: () => void channel.close(),
    abort: () => void channel.close(),
  });
}
