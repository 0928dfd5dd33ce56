import { ClosedError } from "../shared/base/errors.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { handleAt } from "../shared/runtime/handle.js";
import { ExecutionContext } from "./context.js";
import type { Fiber } from "./fiber/fiber.js";
import { launch, requestOf, type SpawnOptions } from "./fiber/launch.js";
import { Policy, Scope, ScopeState, scopeState } from "./fiber/scope-record.js";
import type { Nursery } from "./nursery/handle.js";
import type { Spawnable } from "./task/task.js";

function hasEnded({ heap, address }: Nursery): boolean {
  return (scopeState(heap, address) & ScopeState.ENDED) !== 0;
}

function parentOf({ heap, address }: Nursery): Nursery | undefined {
  const parent = heap.words[address + Scope.PARENT];
  return parent === 0 ? undefined : (handleAt(heap, parent) as Nursery);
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
  for (let scope = currentFrame()?.scope as Nursery | undefined; scope !== undefined; scope = parentOf(scope)) {
    if (scope.heap.words[scope.address + Scope.POLICY] === Policy.PASS_ON || hasEnded(scope)) continue;
    try {
      return scope.start(request);
    } catch (error) {
      if (!(error instanceof ClosedError && hasEnded(scope))) throw error;
    }
  }
  const { runtime, address } = ExecutionContext.current.spawnTarget();
  return launch(runtime, address, 0, request);
}
