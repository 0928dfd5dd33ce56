import { ClosedError } from "../shared/base/errors.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { ExecutionContext } from "./context.js";
import type { Fiber } from "./fiber/fiber.js";
import { launch } from "./fiber/launch.js";
import { requestOf, type SpawnOptions } from "./fiber/spawn-request.js";
import type { Nursery } from "./nursery/nursery.js";
import type { CancelScope } from "./scope/cancel-scope.js";
import { expectThread } from "./supervisor/first-thread.js";
import type { Miscall, Misplaced } from "./task/miscall.js";
import type { Spawnable } from "./task/task.js";

/**
 * Runs `fn(...args)` on one of a context's threads, and gives a `Fiber` to await. The arguments and the result are
 * copied. `fn` is an inline function, which sees only its arguments, or a member of `tasks`, or a closure if the
 * transform is on.
 *
 * The fiber joins the caller's nursery, if there is one, and otherwise runs in `ExecutionContext.current`. That is the
 * caller's own context in a fiber or an actor, and the default one outside. If the call lacks arguments for `fn`, the
 * compiler's error names them, as in `MissingArguments<[height: number]>`.
 *
 * **A spawn that cannot begin throws at once,** so `spawn(…).catch(…)` misses that error. Put `await spawn(…)` in a
 * `try` block, which catches both kinds.
 *
 * @throws At once: `TypeError` or `RangeError` for a bad `fn` or option, `DataCloneError` for an argument that cannot
 * be copied, and `CaptureError` for a closure that cannot work.
 * @throws At once: `LimitError` if the queue or the shared heap is full or an argument is too large, `ClosedError` if
 * the context is closed, and `CanceledError` if the nursery is cancelled.
 * @throws When awaited: whatever `fn` throws, and the other errors that `Fiber` lists.
 * @example
 * ```ts
 * console.log(await spawn((a, b) => a + b, 2, 3)); // 5
 * try {
 *   await spawn((job) => job.id, { id: 1, onDone() {} });
 * } catch (error) {
 *   console.log(error instanceof DataCloneError); // true
 * }
 * ```
 */
export function spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
export function spawn<A extends unknown[], R>(
  options: SpawnOptions | Misplaced<A>,
  fn: Spawnable<A, R>,
  ...args: A
): Fiber<Awaited<R>>;
/** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
export function spawn<Call extends unknown[] = []>(
  ...call: Miscall<Call, [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]]>
): Fiber<unknown>;
export function spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
  const request = requestOf(first, rest);
  for (let scope = currentFrame()?.scope as CancelScope | undefined; scope !== undefined; scope = scope.outer()) {
    if (!scope.isNursery || scope.ended) continue;
    try {
      return (scope as Nursery).start(request);
    } catch (error) {
      if (!(error instanceof ClosedError && scope.ended)) throw error;
    }
  }
  if (!request.options.sameThread) expectThread();
  const { runtime, address } = ExecutionContext.current.spawnTarget();
  return launch(runtime, address, 0, request);
}
