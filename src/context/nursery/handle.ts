import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/layout.js";
import { linksOf } from "../../shared/memory/list.js";
import { release, retain } from "../../shared/memory/objects.js";
import { lockObject, unlockObject } from "../../shared/memory/waiter-record.js";
import { currentFrame } from "../../shared/runtime/frame.js";
import { registerHandle } from "../../shared/runtime/handle.js";
import { CancelScope } from "../fiber/cancel-scope.js";
import type { Fiber, SpawnedFiber } from "../fiber/fiber.js";
import { detailsOf, Record } from "../fiber/fiber-record.js";
import { launch, type Request, requestOf, type SpawnOptions } from "../fiber/launch.js";
import { Policy, Scope } from "../fiber/scope-record.js";
import type { Spawnable } from "../task/task.js";

/** One entry of `n.fibers()`. */
export interface FiberInfo {
  id: number;
  name: string;
}

/** @internal Hears of the spawns that the body of a `collect` makes. */
export interface Collector {
  /** The fiber that the body runs in. */
  fiber: number | undefined;
  add(fiber: SpawnedFiber<unknown>): void;
}

/** What a nursery's body is given. It is a handle: pass it to fibers, and they can spawn into it or cancel it. */
export class Nursery extends CancelScope {
  /** @internal Opener only. */
  collector: Collector | undefined = undefined;

  /** Starts a fiber that the nursery will wait for. `CanceledError` if it is cancelled, `ClosedError` if it has ended. */
  spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn<A extends unknown[], R>(options: SpawnOptions, fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
    return this.start(requestOf(first, rest));
  }

  /** Its own fibers that have not ended, on any thread, oldest first. */
  fibers(): FiberInfo[] {
    const { heap } = this;
    const fibers: FiberInfo[] = [];
    // A fiber with a signal is the only member of a scope of its own.
    for (const child of listFibers(heap, this.address, fibers)) {
      if (heap.words[child + Scope.POLICY] === Policy.PASS_ON) {
        for (const inner of listFibers(heap, child, fibers)) release(heap, inner);
      }
      release(heap, child);
    }
    return fibers;
  }

  /** @internal */
  start(request: Request): SpawnedFiber<unknown> {
    const fiber = launch(this.runtime, this.heap.words[this.address + Scope.POOL], this.address, request);
    const { collector } = this;
    // A call with no frame is the body's too: a listener of its own, say, on an emitter from outside.
    if (collector !== undefined && (currentFrame()?.fiber ?? collector.fiber) === collector.fiber) collector.add(fiber);
    return fiber;
  }
}

/** Adds a scope's fibers to `fibers`, and returns its children, retained. */
function listFibers(heap: Heap, scope: number, fibers: FiberInfo[]): number[] {
  lockObject(heap, scope);
  for (const link of linksOf(heap, scope + Scope.FIBERS)) {
    const id = heap.words[link - Record.LINK + Record.ID];
    fibers.push({ id, name: detailsOf(heap, link - Record.LINK)?.name ?? `fiber-${id}` });
  }
  const children = linksOf(heap, scope + Scope.CHILDREN).map((link) => retain(heap, link - Scope.LINK));
  unlockObject(heap, scope);
  return children;
}

registerHandle(Kind.SCOPE, () => new Nursery());
