// A stream's fiber runs a generator, and sends what that yields to a channel. The spawner closes the channel when the
// fiber has ended, and takes the stream's error from the fiber, so a thread that dies never looks like a clean end.

import type { Channel } from "../../channel/channel.js";
import { sendOrWait } from "../../channel/ops/send.js";
import { isThenable } from "../../shared/base/checks.js";
import { ClosedError } from "../../shared/base/errors.js";
import { isCancellation } from "../../shared/base/failures.js";
import { show } from "../../shared/base/text.js";
import { shielded } from "../../shared/runtime/frame.js";
import { RESOLVED } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { type Runner, startingFiber } from "../fiber/runner.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import { AdapterKind } from "../task/adapter.js";
import type { Adapter } from "../task/load.js";

export type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/**
 * The fiber gives this if the generator's clean-up has thrown. A consumer that has left must hear of that error, but
 * not of one that the generator has merely run ahead into, with which the fiber rejects.
 */
export type CleanUpFailure = [error: unknown];

/** Returns the iterator that `for await` would use for a value, or `undefined` if it has none. */
export function iteratorOf(iterable: unknown): AnyIterator | undefined {
  const source = iterable as Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined;
  const open = source?.[Symbol.asyncIterator] ?? source?.[Symbol.iterator];
  return typeof open === "function" ? (open as () => AnyIterator).call(source) : undefined;
}

/** The fiber's last argument is the channel. */
export const STREAM: Adapter = {
  kind: AdapterKind.STREAM,
  wrap:
    ({ fn }) =>
    (...args) => {
      const scope = (startingFiber() as Runner).scope as CancelScope;
      const output = args.pop() as Channel<unknown>;
      return sendYields(fn(...args), output, scope);
    },
};

/** Sends every value of `generator` to `output`. If it must stop early, it returns the generator first. */
async function sendYields(
  generator: unknown,
  output: Channel<unknown>,
  scope: CancelScope,
): Promise<CleanUpFailure | undefined> {
  const iterator = iteratorOf(isThenable(generator) ? await generator : generator);
  if (iterator === undefined) {
    throw new TypeError(
      `stream() takes a generator function, as in function* () { … }, but it gave ${show(generator)}`,
    );
  }
  // A host without async context cannot cancel a send that is parked, and closing its channel does the same.
  const stopListening = onAbort(scope.signal, () => output.close());
  let cleaningUp = false;
  try {
    for (;;) {
      const next = iterator.next();
      const step = isThenable(next) ? await next : next;
      if (step.done) return undefined;
      try {
        if (scope.canceling) throw scope.canceledError();
        const sent = sendOrWait(output, isThenable(step.value) ? await step.value : step.value, undefined);
        if (sent !== RESOLVED) await sent;
      } catch (error) {
        cleaningUp = true;
        await shielded(() => iterator.return?.());
        cleaningUp = false;
        throw error instanceof ClosedError && output.closed ? scope.canceledError() : error;
      }
    }
  } catch (error) {
    if ((cleaningUp || scope.interrupted) && !isCancellation(error)) return [error];
    throw error;
  } finally {
    stopListening();
  }
}
