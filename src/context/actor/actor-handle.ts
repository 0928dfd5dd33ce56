// This is a thread's handle for an actor, which makes the calls. Users hold the proxy in actor.ts, since any name that
// this class has may also be the name of one of their methods.

import { ClosedError, WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { Handle } from "../../shared/runtime/handle.js";
import { checkCall } from "../../shared/runtime/wait-options.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { FiberFlag } from "../fiber/fiber-record.js";
import { checkPoolIsOpen, launch } from "../fiber/launch.js";
import { actorMethods, Task } from "../task/task.js";
import { ActorState, actorNameOf, actorStateOf, deathOf, poolOfActor, postCall } from "./actor-record.js";

/** A call's code is a dot, the name of the class, and then either this or a dot and the name of a method. */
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
    const task = new Task(`.${this.name}.${name}`);
    const method = (...args: unknown[]): Promise<unknown> => {
      try {
        checkCall(undefined);
        if (actorStateOf(this.heap, this.address) !== ActorState.ALIVE) throw this.refusal();
        checkPoolIsOpen(this.heap, poolOfActor(this.heap, this.address));
        return this.call(task, args).awaited(true);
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
      call = this.call(new Task(`.${this.name}${DISPOSE}`), []);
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

  private call(fn: Task, args: unknown[]): SpawnedFiber<unknown> {
    // The caller's promise answers for the error. One who has been cancelled has no way to hear of it, or to handle it.
    const request = { options: NO_OPTIONS, fn, args, flags: FiberFlag.CALL | FiberFlag.OWNED, post: this.post };
    const fiber = launch(this.runtime, poolOfActor(this.heap, this.address), 0, request);
    fiber.onDeath = this.noteDeath;
    return fiber;
  }

  private readonly post = (record: number): void => {
    if (!postCall(this.heap, this.address, record)) throw this.refusal();
  };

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
