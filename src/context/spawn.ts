import { ClosedError } from "../shared/base/errors.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { ExecutionContext } from "./context.js";
import type { CancelScope } from "./fiber/cancel-scope.js";
import type { Fiber } from "./fiber/fiber.js";
import { launch } from "./fiber/launch.js";
import { requestOf, type SpawnOptions } from "./fiber/spawn-request.js";
import type { Nursery } from "./nursery/nursery.js";
import { expectThread } from "./supervisor/first-thread.js";
import type { Miscall, Misplaced } from "./task/miscall.js";
import type { Spawnable } from "./task/task.js";

/** Starts a fiber in the nursery of the calling fiber or nursery body, if any, and else in the current context. */
export function spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
export function spawn<A extends unknown[], R>(
  options: SpawnOptions | Misplaced<A>,
  fn: Spawnable<A, R>,
  ...args: A
): Fiber<Awaited<R>>;
/** No call fits this overload, which only makes the compiler name a missing argument. */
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
