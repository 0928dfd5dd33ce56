// A runtime is one thread's presence in one heap. It holds the parts that the thread needs there, and gives the layers
// above the few calls that involve several of those parts.

import type { CodecContext } from "../codec/context.js";
import type { Heap } from "../memory/heap.js";
import { pinnedObject } from "../memory/objects.js";
import { Role, setAccepting } from "../memory/threads.js";
import { Delivery } from "./delivery.js";
import type { HandleTable } from "./handle-table.js";
import { KeepAlive, type KeepAliveCounts, type KeepAliveHolder } from "./keep-alive.js";
import { Pacer } from "./pacer.js";
import type { Pending } from "./pending.js";
import { PollLoop } from "./poll-loop.js";
import type { Liveness, RoleParts, SupervisorLink, WorkSource } from "./role-parts.js";
import { Backoff } from "./spinner.js";

/** A call that has finished at once, and has no value to give, may return this very promise. */
export const RESOLVED = Promise.resolve();

export class Runtime implements CodecContext {
  readonly heap: Heap;
  readonly role: Role;
  readonly handles: HandleTable;
  readonly delivery: Delivery;
  readonly keepAlive: KeepAliveCounts = { awaited: 0, guarded: 0, unrefGuarded: 0 };
  readonly pacer = new Pacer();
  readonly liveness: Liveness;
  readonly workSource: WorkSource;
  readonly supervisor: SupervisorLink;
  readonly loop: PollLoop;
  /** This backs off from spinning at channels' buffers while that keeps failing. */
  readonly bufferSpins = new Backoff();
  /** This is true if the far end of the last buffer that ran out was busy on another thread. */
  streaming = false;
  /** This many fibers that this thread spawned have not ended. */
  fibersOut = 0;
  /** This many fibers have started on this thread, and have not ended. */
  fibersIn = 0;
  /** A fiber has returned a port or a stream, which needs this thread. Nothing tells when it has closed. */
  servesPorts = false;
  /** While this is set, it hears of the next `noteLook`. It must not throw. */
  onLook: (() => void) | undefined = undefined;
  /** While this is set, it hears of a call that is about to block the thread. It must not throw. */
  onBlock: ((call: Pending) => void) | undefined = undefined;

  /** The two makers get the runtime before it is complete. They may keep it and read its `heap`, but no more. */
  constructor(
    heap: Heap,
    role: Role,
    makeHandles: (runtime: Runtime) => HandleTable,
    makeParts: (runtime: Runtime) => RoleParts,
    onRequest: (runtime: Runtime, block: number) => void,
  ) {
    this.heap = heap;
    this.role = role;
    this.handles = makeHandles(this);
    this.delivery = new Delivery(this, (block) => onRequest(this, block));
    const parts = makeParts(this);
    this.liveness = parts.liveness;
    this.workSource = parts.workSource;
    this.supervisor = parts.supervisor;
    this.loop = new PollLoop(heap, role, parts, this.delivery, this.keepAlive, this.pacer);
    setAccepting(heap, heap.thread, true);
  }

  /**
   * Runs an operation on a shared structure, and then resumes the parked callers that it has served. Code above this
   * layer calls through here whatever may decide a waiter or end a fiber. The exception is channel/ops, which must
   * empty the scratch cell before it resumes anyone, and so does that itself.
   */
  perform<A extends [unknown?, unknown?, unknown?], R>(operation: (heap: Heap, ...args: A) => R, ...args: A): R;
  // The arguments are named one by one, because a rest parameter would cost the end of every fiber an array.
  perform<R>(operation: (heap: Heap, ...args: unknown[]) => R, first?: unknown, second?: unknown, third?: unknown): R {
    const result = operation(this.heap, first, second, third);
    this.loop.resumeServed();
    return result;
  }

  setKeepAlive(holder: KeepAliveHolder, keepAlive: KeepAlive): void {
    if (keepAlive === holder.keepAlive) return;
    const { keepAlive: counts, loop } = this;
    const previous = holder.keepAlive;
    counts.awaited += (keepAlive & KeepAlive.AWAITED) - (previous & KeepAlive.AWAITED);
    counts.guarded += ((keepAlive & KeepAlive.GUARDED) - (previous & KeepAlive.GUARDED)) >> 1;
    counts.unrefGuarded += ((keepAlive & KeepAlive.UNREF_GUARDED) - (previous & KeepAlive.UNREF_GUARDED)) >> 2;
    holder.keepAlive = keepAlive;
    if (!loop.scheduled) loop.schedule();
  }

  /** Undoes `delivery.expect`, for a call or a fiber that has ended. */
  forget(pending: Pending, ticket: number): void {
    this.delivery.forget(ticket);
    this.setKeepAlive(pending, KeepAlive.NONE);
  }

  /**
   * Notes that the user's code has read shared state or begun to block, as code that waits for another thread without
   * yielding must. The scheduler learns in this way that such a task has begun.
   */
  noteLook(): void {
    this.onLook?.();
  }

  /** Returns all the blocks that this thread owns, apart from its mail, or `undefined` if it cannot be sure of them. */
  knownBlocks(): number[] | undefined {
    if (this.fibersIn > 0 || this.role === Role.ROOT) return undefined;
    const { heap } = this;
    const pins = this.handles.allPins();
    const awaited = this.delivery.allPending().map(({ ownBlock }) => ownBlock);
    const pinned = pins.map((pin) => pinnedObject(heap, pin));
    return [...pins, ...awaited, ...pinned, heap.spareBatch].filter(
      (block) => block !== 0 && heap.ownerOf(block) === heap.thread,
    );
  }

  /** Returns the promise for a call that finished at once. Now and then it waits for a turn of the event loop. */
  ready<T>(value: T): Promise<T> {
    const turn = --this.pacer.credit > 0 ? undefined : this.loop.pace();
    return turn === undefined ? Promise.resolve(value) : turn.then(() => value);
  }

  /** Does the same as `ready(undefined)`, without making a new promise. */
  done(): Promise<void> {
    return --this.pacer.credit > 0 ? RESOLVED : (this.loop.pace() ?? RESOLVED);
  }

  /** Does the same as `ready`, for a promise that has already settled, either way. */
  settled<T>(promise: Promise<T>): Promise<T> {
    const turn = --this.pacer.credit > 0 ? undefined : this.loop.pace();
    return turn === undefined ? promise : promise.finally(() => turn);
  }
}
