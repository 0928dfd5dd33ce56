// A stream's fiber runs a generator, and sends what that yields to a channel. The spawner closes the channel when the
// fiber has ended, and takes the stream's error from the fiber, so a thread that dies never looks like a clean end.

import type { Channel } from "../../channel/channel.js";
import { ClosedError } from "../../shared/base/errors.js";
import { show } from "../../shared/base/text.js";
import { type Canceler, shielded } from "../../shared/runtime/frame.js";
import { RESOLVED } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { isThenable } from "./results.js";

export type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** Returns the iterator that `for await` would use for a value, or `undefined` if it has none. */
export function iteratorOf(iterable: unknown): AnyIterator | undefined {
  const source = iterable as Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined;
  const open = source?.[Symbol.asyncIterator] ?? source?.[Symbol.iterator];
  return typeof open === "function" ? (open as () => AnyIterator).call(source) : undefined;
}

/** Sends every value of `generator` to `output`. If it must stop early, it returns the generator first. */
export async function sendYields(generator: unknown, output: Channel<unknown>, canceler: Canceler): Promise<void> {
  const iterator = iteratorOf(isThenable(generator) ? await generator : generator);
  if (iterator === undefined) {
    throw new TypeError(
      `stream() takes a generator function, as in function* () { … }, but it gave ${show(generator)}`,
    );
  }
  // A host without async context cannot cancel a send that is parked, and closing its channel does the same.
  const stopListening = onAbort(canceler.signal, () => output.close());
  try {
    for (;;) {
      const next = iterator.next();
      const step = isThenable(next) ? await next : next;
      if (step.done) return;
      try {
        const sent = output.send(isThenable(step.value) ? await step.value : step.value);
        if (sent !== RESOLVED) await sent;
      } catch (error) {
        await shielded(() => iterator.return?.());
        throw error instanceof ClosedError && output.closed ? canceler.canceledError() : error;
      }
    }
  } finally {
    stopListening();
  }
}
