/** The base of this package's errors: a `name` and a stable `code`, both the same on every thread. */
export abstract class MillraceError extends Error {
  /** Names the kind of error. It never changes between releases, so it is safe to match on. */
  abstract readonly code: string;
  /**
   * How many values `channel.sendMany` had sent before it failed. It is on any error of that call, and no other call
   * sets it.
   *
   * @example
   * ```ts
   * const numbers = new Channel<number>(1);
   * const sending = numbers.sendMany([1, 2, 3]).catch((error) => error.sent);
   * numbers.close();
   * console.log(await sending); // 1
   * ```
   */
  declare sent?: number;
}

/**
 * A channel, context, actor, nursery, scheduler or token was used after its end.
 *
 * - **A receive** found the channel closed and drained. That is its normal end, so read it with `for await` or
 *   `channel.receiveOrNull`.
 * - **A send** found the channel closed, and its value was not delivered. Close a channel only when all its senders are
 *   done. After `channel.fail`, the `cause` says why.
 * - **A spawn or a call** came after `close()`, after the actor was disposed, or after the nursery had ended. Stop the
 *   producers first, or make a new one.
 * - **`attach`** came after `unshare`. Unshare only after the last attach.
 *
 * @example
 * ```ts
 * const jobs = new Channel();
 * jobs.close();
 * console.log(await jobs.send("too late").catch((error) => error.code)); // ERR_MILLRACE_CLOSED
 * ```
 */
export class ClosedError extends MillraceError {
  readonly code = "ERR_MILLRACE_CLOSED";
}

/**
 * A `timeout` passed.
 *
 * - **A wait,** such as a send or a receive, has had no effect, so it is safe to try again. The exception is
 *   `channel.sendMany`: go on from the error's `sent`.
 * - **A fiber or a nursery** has been cancelled, and may have done part of its work. Raise the limit if the work needs
 *   it. A spawn's time includes the queue and the start of a thread, so give the context a `min` to have threads ready.
 * - **A fiber that only computes** goes on until it ends, and holds its thread. Give the context a `killAfter` to stop
 *   it.
 * - **A call of an actor** in a nursery that timed out still runs. To stop it, pass the method an `AbortSignal`.
 *
 * @example
 * ```ts
 * console.log(await new Channel().receive({ timeout: 10 }).catch((error) => error.code)); // ERR_MILLRACE_TIMEOUT
 * ```
 */
export class TimeoutError extends MillraceError {
  readonly code = "ERR_MILLRACE_TIMEOUT";
}

/**
 * The fiber was cancelled: by its `signal` or `timeout`, by `n.cancel`, or by another error in its nursery.
 *
 * - **Inside a fiber,** let it propagate. It is never reported as a failure. A loop that catches every error must
 *   rethrow this one.
 * - **In a `finally` block,** every wait rejects with it again. Wrap the clean-up in `shield`.
 * - **From a spawn,** it means that the nursery is cancelled, and `shield` does not change that. Use `context.spawn`.
 *
 * @example
 * ```ts
 * const fiber = spawn({ signal: AbortSignal.abort() }, () => "never runs");
 * console.log(await fiber.catch((error) => error.code)); // ERR_MILLRACE_CANCELED
 * ```
 */
export class CanceledError extends MillraceError {
  readonly code = "ERR_MILLRACE_CANCELED";
}

/**
 * The main thread waits for something that no thread can ever bring. The message lists who waits for what.
 *
 * - **A receiver waits on an open channel** whose senders have finished. Close the channel after the last send, or call
 *   `channel.fail` if the producer broke.
 * - **A sender waits** with nobody to receive. Start the receiver first, or give the channel a capacity.
 * - **A listener on the main thread outlives the work.** Close its channel at the end, or read it with
 *   `channel.values({ ref: false })`.
 * - **A `WaitGroup` lacks a `done()`,** or a `Mutex` is locked twice. Use `finally`, or `mutex.run`.
 * - **Fibers wait for others that are still queued,** and the message names `fibersPerThread`. Raise that or `max`, or
 *   give those fibers another context.
 *
 * @example
 * ```ts
 * console.log(await new Channel().receive().catch((error) => error.code)); // ERR_MILLRACE_DEADLOCK
 * ```
 */
export class DeadlockError extends MillraceError {
  readonly code = "ERR_MILLRACE_DEADLOCK";
}

/**
 * A thread ended under a fiber, a stream or an actor, or while it held a `Mutex`. The work may be half done. A context
 * replaces the thread, so later spawns succeed, but an actor is gone for good.
 *
 * - **Your code ended the thread,** by `process.exit()`, or by an uncaught error in a callback, which `cause` then
 *   holds. Catch it where it is thrown. A rejection that nobody handles does not end the thread, but is raised on the
 *   main thread.
 * - **The thread ran out of memory.** Raise `resourceLimits`, or give it less at a time.
 * - **`killAfter` ended it because of another fiber,** which the message names. Set `fibersPerThread: 1`, and keep
 *   actors in another context.
 * - **`close({ timeout })` ended it.** Allow more time, or cancel the fibers first.
 *
 * @example
 * ```ts
 * console.log(await spawn(() => process.exit(1)).catch((error) => error.code)); // ERR_MILLRACE_WORKER_DIED
 * ```
 */
export class WorkerDiedError extends MillraceError {
  readonly code = "ERR_MILLRACE_WORKER_DIED";
}

/**
 * A spawned function used a name that does not exist on the thread that runs it. An inline function travels as text,
 * without the variables around it.
 *
 * - **It uses an outer variable.** Pass that as an argument, or for a `setup` in `setupArgs`.
 * - **It uses an import or another function.** Move it into a module, and spawn it through `tasks`. Or turn on the
 *   closure transform.
 * - **It is a method that needs `this`.** Pass what it needs as arguments, or keep the object on a thread with
 *   `context.actor`.
 * - **A compiler put a helper into it.** Compile for ES2022 or later, or use a task module.
 *
 * @example
 * ```ts
 * const rate = 3;
 * console.log(await spawn((n) => n * rate, 2).catch((error) => error.code)); // ERR_MILLRACE_CAPTURE
 * console.log(await spawn((n, rate) => n * rate, 2, rate)); // 6
 * ```
 */
export class CaptureError extends MillraceError {
  readonly code = "ERR_MILLRACE_CAPTURE";
}

/**
 * A value cannot be copied to another thread. The message gives the path to the part at fault. Nothing was sent.
 *
 * - **It holds a function, a symbol or a promise.** Send plain data. In place of a callback, send a `Channel` or a
 *   `Task`.
 * - **It holds a socket, a connection or a `URL`.** Send what is needed to make one there, and open connections in the
 *   context's `setup`.
 * - **A channel's value holds a `SharedArrayBuffer` or a `Blob`.** Pass that as an argument of a spawn.
 * - **It holds a port or a stream.** Move that, with a spawn's `transfer`, or in a result with `withTransfer`.
 * - **A generator function was spawned.** Give it to `context.stream`. An actor's method sends its values on a channel
 *   instead.
 *
 * @example
 * ```ts
 * console.log(await new Channel(1).send({ onDone() {} }).catch((error) => error.code)); // ERR_MILLRACE_DATA_CLONE
 * ```
 */
export class DataCloneError extends MillraceError {
  readonly code = "ERR_MILLRACE_DATA_CLONE";
}

/**
 * A limit was passed, and the message names it. A send or a spawn that it refuses has had no effect. If a fiber's
 * result was at fault, that fiber has run.
 *
 * - **`maxQueue`:** the context is overloaded. Turn the work away, as with a 503, or await `context.ready` before the
 *   spawn.
 * - **`maxHeapBytes`:** too much is queued. Receive it, or give channels a smaller capacity, or raise the limit with
 *   `configure`.
 * - **`maxMessageBytes` or `maxDepth`:** one value is too large or too deep. Send it in pieces, or raise the limit. A
 *   buffer that is moved, by a spawn's `transfer` or by `withTransfer`, does not count.
 * - **Threads:** a context can have 1,000, and a program 1,023. Close contexts, or lower their `max`.
 * - **Address space:** the system refused memory. Raise `ulimit -v`, or lower `maxHeapBytes`.
 *
 * @example
 * ```ts
 * configure({ maxMessageBytes: 1024 });
 * console.log(await new Channel(1).send("x".repeat(2048)).catch((error) => error.code)); // ERR_MILLRACE_LIMIT
 * ```
 */
export class LimitError extends MillraceError {
  readonly code = "ERR_MILLRACE_LIMIT";
}

/** Lists the classes by name, because a minifier may change a class's own `name`. */
export const errorClasses = {
  ClosedError,
  TimeoutError,
  CanceledError,
  DeadlockError,
  WorkerDiedError,
  CaptureError,
  DataCloneError,
  LimitError,
};

for (const [name, { prototype }] of Object.entries(errorClasses)) {
  Object.defineProperty(prototype, "name", { value: name, writable: true, configurable: true });
}

/** @internal Returns what is reported in place of an error that the heap had no room for. */
export function lostError(): LimitError {
  return new LimitError(
    "Something failed while the shared heap was too full to carry its error. Receive what is queued, or raise the " +
      "limit with configure({ maxHeapBytes }).",
  );
}
