import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { currentFrame } from "../../shared/runtime/frame.js";
import { CancelScope } from "../fiber/cancel-scope.js";
import type { Fiber, SpawnedFiber } from "../fiber/fiber.js";
import { fiberIdOf, fiberNameOf, fiberOfLink } from "../fiber/fiber-record.js";
import { launch } from "../fiber/launch.js";
import { policyOf, poolOfScope, visitMembers } from "../fiber/scope-record.js";
import { Policy } from "../fiber/scope-state.js";
import { requestOf, type SpawnOptions, type SpawnRequest } from "../fiber/spawn-request.js";
import type { Miscall, Misplaced } from "../task/miscall.js";
import type { Spawnable } from "../task/task.js";

/** One entry of `n.fibers()`. */
export interface FiberInfo {
  id: number;
  name: string;
}

/** @internal A collector hears of the spawns that the body of a `collect` makes. */
export interface Collector {
  /** The body runs in this fiber. */
  fiber: number | undefined;
  add(fiber: SpawnedFiber<unknown>): void;
}

/** What a nursery's body is given. It is a handle: pass it to fibers, and they can spawn into it or cancel it. */
export class Nursery extends CancelScope {
  /** @internal Only the handle of the thread that opened a `collect` has this. */
  collector: Collector | undefined = undefined;

  /**
   * Starts a fiber that the nursery will wait for. `CanceledError` if it is cancelled, `ClosedError` if it has ended.
   */
  spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn<A extends unknown[], R>(
    options: SpawnOptions | Misplaced<A>,
    fn: Spawnable<A, R>,
    ...args: A
  ): Fiber<Awaited<R>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. */
  spawn<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]]>
  ): Fiber<unknown>;
  spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
    return this.start(requestOf(first, rest));
  }

  /** Its own fibers that have not ended, on any thread, oldest first. */
  fibers(): FiberInfo[] {
    const { heap } = this;
    const fibers: FiberInfo[] = [];
    if (this.ended) return fibers;
    // A fiber with a signal or a time-out is the only member of a scope of its own.
    for (const child of listFibers(heap, this.address, fibers)) {
      if (policyOf(heap, child) === Policy.PASS_ON) {
        for (const inner of listFibers(heap, child, fibers)) release(heap, inner);
      }
      release(heap, child);
    }
    return fibers;
  }

  /** @internal */
  start(request: SpawnRequest): SpawnedFiber<unknown> {
    if (this.ended) throw this.refusalError();
    const fiber = launch(this.runtime, poolOfScope(this.heap, this.address), this.address, request);
    const { collector } = this;
    // A call with no frame counts as the body's too. It may come from a listener that the body put on an emitter from
    // outside.
    if (collector !== undefined && (currentFrame()?.fiber ?? collector.fiber) === collector.fiber) collector.add(fiber);
    return fiber;
  }
}

/** Adds a scope's fibers to `fibers`, and returns its child scopes, which the caller must release. */
function listFibers(heap: Heap, scope: number, fibers: FiberInfo[]): number[] {
  return visitMembers(heap, scope, (link) => {
    const record = fiberOfLink(link);
    const id = fiberIdOf(heap, record);
    fibers.push({ id, name: fiberNameOf(heap, record) ?? `fiber-${id}` });
  });
}
