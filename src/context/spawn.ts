import { ClosedError } from "../shared/base/errors.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { ExecutionContext } from "./context.js";
import type { Fiber } from "./fiber/fiber.js";
import { launch } from "./fiber/launch.js";
import { hasEnded, Policy, parentOf, policyOf } from "./fiber/scope-record.js";
import { requestOf, type SpawnOptions } from "./fiber/spawn-request.js";
import type { Nursery } from "./nursery/nursery.js";
import type { Spawnable } from "./task/task.js";

function outerScope({ runtime, heap, address }: Nursery): Nursery | undefined {
  const parent = parentOf(heap, address);
  return parent === 0 ? undefined : (runtime.handles.handleAt(parent) as Nursery);
}

/** Starts a fiber in the nursery of the calling fiber or nursery body, if any, and else in the current context. */
export function spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
export function spawn<A extends unknown[], R>(
  options: SpawnOptions,
  fn: Spawnable<A, R>,
  ...args: A
): Fiber<Awaited<R>>;
export function spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
  const request = requestOf(first, rest);
  for (let scope = currentFrame()?.scope as Nursery | undefined; scope !== undefined; scope = outerScope(scope)) {
    if (policyOf(scope.heap, scope.address) === Policy.PASS_ON || hasEnded(scope.heap, scope.address)) continue;
    try {
      return scope.start(request);
    } catch (error) {
      if (!(error instanceof ClosedError && hasEnded(scope.heap, scope.address))) throw error;
    }
  }
  const { runtime, address } = ExecutionContext.current.spawnTarget();
  return launch(runtime, address, 0, request);
}
