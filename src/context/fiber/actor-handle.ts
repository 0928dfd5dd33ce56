// This is a thread's handle for an actor, which makes the calls. Users hold the proxy in actor.ts, since any name that
// this class has may also be the name of one of their methods.

import { ClosedError, WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { host } from "../../shared/host/index.js";
import { Handle } from "../../shared/runtime/handle.js";
import { checkCall } from "../../shared/runtime/wait-options.js";
import { actorMethods } from "../task/task.js";
import { ActorState, actorNameOf, actorStateOf, deathOf, poolOfActor, postCall } from "./actor-record.js";
import { sendAttachments, storeArguments } from "./arguments.js";
import { SpawnedFiber } from "./fiber.js";
import { createFiberRecord, FiberFlag, storeTask } from "./fiber-record.js";
import { checkPoolIsOpen } from "./launch.js";
import { abandonFiber } from "./return.js";

/** A call's code is the name of the class, and then either this or a dot and the name of a method. */
export const DISPOSE = "[Symbol.asyncDispose]";

const NO_OPTIONS = {};

export class ActorHandle extends Handle {
  readonly name = actorNameOf(this.heap, this.address);
  private readonly methods = new Map<string, (...args: unknown[]) => Promise<unknown>>();
  /** This is true once a call from this thread has been told that the actor's thread has died. */
  private deathIsKnown = false;

  /** Returns the function that calls a method. */
  method(name: string): (...args: unknown[]) => Promise<unknown> {
    const known = this.methods.get(name);
    if (known !== undefined) return known;
    const code = `${this.name}.${name}`;
    const method = (...args: unknown[]): Promise<unknown> => {
      try {
        checkCall(undefined);
        if (actorStateOf(this.heap, this.address) !== ActorState.ALIVE) throw this.refusal();
        checkPoolIsOpen(this.heap, poolOfActor(this.heap, this.address));
        return this.call(code, args).awaited(true);
      } catch (error) {
        return Promise.reject(error);
      }
    };
    this.methods.set(name, method);
    actorMethods.add(method);
    return method;
  }

  /** Disposing is clean-up, so it is not cancelled with its caller, and does not repeat a death that is known. */
  async dispose(): Promise<void> {
    if (this.deathIsKnown) return;
    let call: SpawnedFiber<unknown>;
    try {
      call = this.call(this.name + DISPOSE, []);
    } catch (error) {
      if (error instanceof ClosedError) return;
      throw error;
    }
    await call.awaited(false);
  }

  closedError(): ClosedError {
    return new ClosedError(`The actor ${quote(this.name)} has been disposed, and takes no more calls. Make a new one.`);
  }

  toString(): string {
    const state = ["starting", "alive", "disposed", "died"][actorStateOf(this.heap, this.address)];
    return `Actor(${quote(this.name)}, ${state})`;
  }

  private call(code: string, args: unknown[]): SpawnedFiber<unknown> {
    const { runtime, heap, address } = this;
    // The caller's promise answers for the error. One who has been cancelled has no way to hear of it, or to handle it.
    const record = createFiberRecord(heap, poolOfActor(heap, address), FiberFlag.CALL | FiberFlag.OWNED, false);
    const fiber = new SpawnedFiber(runtime, record, code, 0, false);
    fiber.onDeath = this.noteDeath;
    try {
      storeTask(heap, record, undefined, code);
      storeArguments(runtime, fiber, { options: NO_OPTIONS, fn: undefined, args, flags: 0 }, undefined);
      sendAttachments(runtime, fiber);
      host.relayOutput?.(false);
      fiber.away = true;
      if (!postCall(heap, address, record)) throw this.refusal();
    } catch (error) {
      fiber.detach();
      runtime.perform(abandonFiber, record);
      throw error;
    }
    runtime.loop.schedule();
    return fiber;
  }

  private readonly noteDeath = (): void => {
    this.deathIsKnown = true;
  };

  private refusal(): unknown {
    const state = actorStateOf(this.heap, this.address);
    if (state === ActorState.DISPOSED) return this.closedError();
    this.noteDeath();
    // The thread's own error is there only once the thread has been reaped.
    const death = state === ActorState.DIED ? (deathOf(this.heap, this.address) as Error) : undefined;
    const message = `The actor ${quote(this.name)} has been lost with its thread. Make a new one. ${death?.message ?? ""}`;
    return new WorkerDiedError(message.trimEnd(), death?.cause === undefined ? undefined : { cause: death.cause });
  }
}
