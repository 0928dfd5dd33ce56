// An actor host keeps the instances that live on one pool thread, and starts their calls in the order in which those
// came. A call is a fiber like any other while it runs. An idle actor is none, so it does not hold the process.

import { ClosedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import type { Heap } from "../../shared/memory/heap.js";
import { objectIdOf } from "../../shared/memory/objects.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { unpark } from "../../shared/memory/wake-word.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { STORES } from "../fiber/arguments.js";
import type { Actors } from "../fiber/dispatcher.js";
import { actorOfCall, beginCall, callNameIn, codeOf, internedCodeOf } from "../fiber/fiber-record.js";
import { Runner } from "../fiber/runner.js";
import { isAbandoned, membersOf, ownPool } from "../pool/membership.js";
import { pushesTo, queuedIn } from "../pool/run-queue.js";
import { actorsOn, holdsFiber, newestActorOn, publishActors } from "../pool/worker-load.js";
import { AdapterKind } from "../task/adapter.js";
import type { Adapter, Callable } from "../task/load.js";
import { type ActorHandle, DISPOSE } from "./actor-handle.js";
import { becomeHost, markDisposed } from "./actor-record.js";

interface Resident {
  handle: ActorHandle;
  instance: Record<string | symbol, unknown>;
  /** These calls have begun, and have not ended. */
  inFlight: Set<Promise<unknown>>;
  disposal: Promise<void> | undefined;
  /** It was made at this time on the shared clock. */
  madeAt: number;
}

/** A pool thread has one host. */
let ownHost: ActorHost | undefined;

/** This makes an actor's instance of the task's class. The actor's handle follows the user's arguments. */
export const CONSTRUCT: Adapter = {
  kind: AdapterKind.CONSTRUCT,
  wrap:
    ({ fn, exported = fn }) =>
    (...args) => {
      const handle = args.pop() as ActorHandle;
      if (exported.prototype?.constructor !== exported) {
        throw new TypeError(
          `actor() takes a class, but the export ${quote(handle.name)} is a function. Use spawn() for it.`,
        );
      }
      ownHost?.add(handle, Reflect.construct(exported, args));
    },
};

/** A fiber may spawn another and end while we look, so a look counts only if nothing was queued meanwhile. */
function hasAnyFiber(heap: Heap, members: number[]): boolean {
  const pool = ownPool(heap);
  for (;;) {
    const pushes = pushesTo(heap, pool);
    if (queuedIn(heap, pool) > 0 || members.some((thread) => holdsFiber(heap, thread))) return true;
    if (queuedIn(heap, pool) === 0 && pushesTo(heap, pool) === pushes) return false;
  }
}

export class ActorHost implements Actors {
  occupied = false;
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly onNews: () => void;
  private readonly residents = new Map<number, Resident>();
  /** These are the residents, oldest first. One that has been disposed stays until those after it have gone too. */
  private byAge: Resident[] = [];
  /** The calls that have come and not started are these, from `nextCall` on. */
  private calls: number[] = [];
  private nextCall = 0;
  /** A call waits for its attachments, and those after it must not overtake it. */
  private fetching = false;
  private readonly codes = new Map<number, string>();

  /** `onNews` is called when there may be calls to start. */
  constructor(runtime: Runtime, onNews: () => void) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.onNews = onNews;
    ownHost = this;
  }

  add(handle: ActorHandle, instance: object): void {
    const { heap } = this;
    const resident = {
      handle,
      instance,
      inFlight: new Set(),
      disposal: undefined,
      madeAt: sharedNow(heap),
    } as Resident;
    this.residents.set(objectIdOf(heap, handle.address), resident);
    this.byAge.push(resident);
    this.publish();
    becomeHost(heap, handle.address);
  }

  accept(record: number): void {
    this.calls.push(record);
    this.updateOccupied();
    this.runtime.fibersIn++;
  }

  /** Starts the calls that have come, until the time slice is used up. Returns true if it started any. */
  startCalls(): boolean {
    const first = this.nextCall;
    while (this.nextCall < this.calls.length && !this.fetching) {
      this.start(this.calls[this.nextCall++]);
      if (this.runtime.pacer.overdue() !== undefined) break;
    }
    const started = this.nextCall > first;
    if (started && 2 * this.nextCall >= this.calls.length) {
      this.calls = this.calls.slice(this.nextCall);
      this.nextCall = 0;
      this.updateOccupied();
    }
    return started;
  }

  /**
   * Disposes the newest actor of a closing pool, if that is here, and the pool has no fiber left that could call it. So
   * actors go one by one, each before those that it may need. With `tellOthers`, the pool's other hosts look too.
   */
  disposeIfPoolIsDone(tellOthers: boolean): void {
    const { heap } = this;
    const members = membersOf(heap, ownPool(heap)).filter((thread) => !isAbandoned(heap, thread));
    if (tellOthers) for (const thread of members) if (actorsOn(heap, thread) > 0) unpark(heap, thread);
    if (hasAnyFiber(heap, members)) return;
    const newest = this.calls.length === 0 ? this.byAge.at(-1) : undefined;
    if (newest === undefined || members.some((thread) => newestActorOn(heap, thread) > newest.madeAt)) return;
    // Nobody awaits this, so an error of the dispose method is an unhandled rejection.
    newest.handle.dispose();
    this.runtime.delivery.deliverMail();
  }

  private start(record: number): void {
    const { runtime, heap } = this;
    const resident = this.residents.get(actorOfCall(heap, record));
    const code = this.codeOf(record);
    const name = callNameIn(code);
    const invoke: Callable = (...args) => this.invoke(resident, name, args);
    runtime.fibersIn--;
    beginCall(heap, record);
    const runner = new Runner(runtime, record);
    const fn = code[0] === STORES.kind ? STORES.wrap({ fn: invoke }) : invoke;
    if (runner.start({ fn }, this.holdBack) || resident === undefined) return;
    if (resident.disposal !== undefined || name[resident.handle.name.length] !== ".") return;
    const ended = new Promise<void>((resolve) => {
      runner.onEnd = () => {
        resident.inFlight.delete(ended);
        resolve();
      };
    });
    resident.inFlight.add(ended);
  }

  private readonly holdBack = (): (() => void) => {
    this.fetching = true;
    return () => {
      this.fetching = false;
      this.onNews();
    };
  };

  private codeOf(record: number): string {
    const address = internedCodeOf(this.heap, record);
    const code = this.codes.get(address) ?? codeOf(this.heap, record);
    if (address !== 0) this.codes.set(address, code);
    return code;
  }

  private invoke(resident: Resident | undefined, code: string, args: unknown[]): unknown {
    if (resident === undefined) {
      if (code.endsWith(DISPOSE)) return undefined;
      throw new ClosedError(`The actor was disposed before ${quote(code)} could begin. Make a new one.`);
    }
    const { handle, instance } = resident;
    if (code[handle.name.length] !== ".") {
      // Only the first to dispose it hears of an error.
      if (resident.disposal !== undefined) return resident.disposal.catch(() => {});
      resident.disposal = this.dispose(resident);
      return resident.disposal;
    }
    if (resident.disposal !== undefined) throw handle.closedError();
    const name = code.slice(handle.name.length + 1);
    const method = instance[name];
    if (typeof method === "function") return Reflect.apply(method, instance, args);
    throw new TypeError(
      `The actor ${quote(handle.name)} has no method ${quote(name)}. Only methods can be called, so give it one for ` +
        "each field that you want to read.",
    );
  }

  private async dispose({ handle, instance, inFlight }: Resident): Promise<void> {
    const { heap } = this;
    await Promise.all(inFlight);
    try {
      await ((instance[Symbol.asyncDispose] ?? instance[Symbol.dispose]) as Callable | undefined)?.call(instance);
    } finally {
      markDisposed(heap, handle.address);
      // The thread may leave once it has no actor, so it first collects the calls that it must still refuse.
      this.runtime.delivery.deliverMail();
      this.residents.delete(objectIdOf(heap, handle.address));
      this.publish();
    }
  }

  /** The dispatcher reads `occupied` several times for each fiber, so it is a field, and this keeps it true. */
  private updateOccupied(): void {
    this.occupied = this.residents.size > 0 || this.calls.length > 0;
  }

  private publish(): void {
    const { heap, residents } = this;
    const isHere = ({ handle }: Resident): boolean => residents.has(objectIdOf(heap, handle.address));
    if (this.byAge.length > 2 * residents.size) this.byAge = this.byAge.filter(isHere);
    while (this.byAge.length > 0 && !isHere(this.byAge[this.byAge.length - 1])) this.byAge.pop();
    this.updateOccupied();
    publishActors(heap, residents.size, this.byAge.at(-1)?.madeAt ?? 0);
  }
}
