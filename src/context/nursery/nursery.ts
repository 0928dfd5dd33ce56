import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { currentFrame } from "../../shared/runtime/frame.js";
import type { Fiber, SpawnedFiber } from "../fiber/fiber.js";
import { fiberIdOf, fiberNameOf, fiberOfLink } from "../fiber/fiber-record.js";
import { launch } from "../fiber/launch.js";
import { requestOf, type SpawnOptions, type SpawnRequest } from "../fiber/spawn-request.js";
import { CancelScope } from "../scope/cancel-scope.js";
import { policyOf, poolOfScope, visitMembers } from "../scope/scope-record.js";
import { Policy } from "../scope/scope-state.js";
import type { Miscall, Misplaced } from "../task/miscall.js";
import type { Spawnable } from "../task/task.js";

/**
 * One entry of `n.fibers`.
 *
 * @example
 * ```ts
 * await nursery((n) => {
 *   const fiber = n.spawn(() => sleep(60_000));
 *   const [{ id, name }]: FiberInfo[] = n.fibers();
 *   console.log(id === fiber.id, name === fiber.name); // true true
 *   n.cancel();
 * });
 * ```
 */
export interface FiberInfo {
  /** The `id` of the `Fiber`. */
  id: number;
  /** The `name` of the `Fiber`. */
  name: string;
}

/** @internal A collector hears of the spawns that the body of a `collect` makes. */
export interface Collector {
  /** The body runs in this fiber. */
  fiber: number | undefined;
  add(fiber: SpawnedFiber<unknown>): void;
}

/**
 * What the body of a nursery is given. It is a handle, so fibers that are passed it can spawn into it or cancel it.
 *
 * @example
 * ```ts
 * async function parent(n: Nursery) {
 *   return await n.spawn(() => "a child");
 * }
 * await nursery({ name: "family" }, async (n) => {
 *   console.log(n.name, await n.spawn(parent, n)); // family a child
 * });
 * ```
 */
export class Nursery extends CancelScope {
  /** @internal Only the handle of the thread that opened a `collect` has this. */
  collector: Collector | undefined = undefined;

  /**
   * Starts a fiber that the nursery will wait for. It takes what `spawn` takes.
   *
   * @throws At once: `CanceledError` if the nursery is cancelled, even under `shield`, and `ClosedError` if it has
   * ended.
   * @throws The other errors of `spawn`.
   * @example
   * ```ts
   * const total = new Atomic();
   * await nursery((n) => {
   *   for (const part of [1, 2, 3]) n.spawn((total, part) => total.add(part), total, part);
   * });
   * console.log(total.get()); // 6
   * ```
   */
  spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn<A extends unknown[], R>(
    options: SpawnOptions | Misplaced<A>,
    fn: Spawnable<A, R>,
    ...args: A
  ): Fiber<Awaited<R>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
  spawn<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]]>
  ): Fiber<unknown>;
  spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
    return this.start(requestOf(first, rest));
  }

  /**
   * Lists its own fibers that have not ended, on any thread, oldest first.
   *
   * @example
   * ```ts
   * await nursery((n) => {
   *   n.spawn({ name: "sleeper" }, () => sleep(60_000));
   *   console.log(n.fibers().map((fiber) => fiber.name)); // [ 'sleeper' ]
   *   n.cancel();
   * });
   * ```
   */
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
