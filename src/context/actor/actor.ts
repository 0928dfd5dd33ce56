// This is an actor as users hold it: an object whose every method calls the instance on its thread.

import { quote, show } from "../../shared/base/text.js";
import { type Handle, newObject } from "../../shared/runtime/handle.js";
import { checkCall } from "../../shared/runtime/wait-options.js";
import { FiberFlag } from "../fiber/fiber-record.js";
import { launch } from "../fiber/launch.js";
import { exportNameOf } from "../task/task.js";
import { ActorHandle } from "./actor-handle.js";
import { CONSTRUCT } from "./actor-host.js";
import { createActor } from "./actor-record.js";

/** These names keep their usual meaning, so that an actor can be awaited, printed and logged. */
type LocalName = "then" | "toJSON" | keyof typeof Object.prototype;

/**
 * A handle for an instance of `I` that lives on one thread, which `context.actor` makes. Each method calls the
 * instance's own, and gives a promise. Arguments and results are copied, as a spawn's are. Fields and getters cannot be
 * reached, and neither can `then`, `toJSON` or the members of `Object.prototype`. A generic method loses its type
 * parameters.
 *
 * - Calls from one caller begin in order. While one call awaits, the next begins, so async methods overlap.
 * - To limit a call, make it in a `nursery` that has a `timeout`. A caller that is cancelled gets `CanceledError`, but
 *   its call still runs, even if it had not begun, and the outcome is dropped.
 * - A method cannot be a generator. To get many values or events from it, pass it a `Channel`.
 * - An actor travels by reference. It keeps its thread from idling out, but does not keep the process alive.
 * - A call counts as one of the context's fibers while it runs, but `maxQueue` and `fibersPerThread` never hold it
 *   back, and `killAfter` does not end it. An idle actor takes no place under `fibersPerThread`.
 *
 * An actor lives until it is disposed, by `await using` or `await actor[Symbol.asyncDispose]()`. That waits for the
 * calls in flight, and then calls the instance's own `Symbol.asyncDispose` or `Symbol.dispose`. Closing the context
 * disposes its actors too, the newest first, and an error there is an unhandled rejection.
 *
 * @throws Whatever the method throws. The actor lives on.
 * @throws `TypeError` if the instance has no such method, and `DataCloneError` if an argument or the result cannot be
 * copied.
 * @throws `ClosedError` for a call after it was disposed.
 * @throws `WorkerDiedError` for every pending and later call, if its thread dies. Disposing it then rejects too, unless
 * an earlier call from the same thread has. Nothing else reports the death of an idle actor, not even `context.close`.
 * @example
 * ```ts
 * import type { Counter } from "./counters.js";
 *
 * const counters = tasks<typeof import("./counters.js")>(new URL("./counters.js", import.meta.url));
 * await using counter: Actor<Counter> = await new Concurrent("state").actor(counters.Counter, 0);
 * await spawn((counter) => counter.add(1), counter);
 * console.log(await counter.add(1)); // 2
 * ```
 */
export type Actor<I> = {
  readonly [K in keyof I & string as I[K] extends (...args: never) => unknown
    ? Exclude<K, LocalName>
    : never]: I[K] extends (...args: infer A) => infer R ? (...args: A) => Promise<Awaited<R>> : never;
} & AsyncDisposable;

/** This is an actor's only field of its own, and so all of it that travels. */
const HANDLE = "millrace actor";

interface Fields {
  [HANDLE]: ActorHandle;
}

const LOCAL_METHODS = {
  toString(this: Fields): string {
    return `${this[HANDLE]}`;
  },
  toJSON(this: Fields): string {
    return `${this[HANDLE]}`;
  },
  [Symbol.asyncDispose](this: Fields): Promise<void> {
    return this[HANDLE].dispose();
  },
};

/** @internal Every actor inherits from this prototype, which takes any name that it does not know for a method's. */
export const ACTOR_CLASS: { prototype: object } = {
  prototype: new Proxy(LOCAL_METHODS, {
    get(target, key, actor: Fields): unknown {
      const isLocal = typeof key === "symbol" || key === "then" || key in target || !Object.hasOwn(actor, HANDLE);
      return isLocal ? Reflect.get(target, key, actor) : actor[HANDLE].method(key);
    },
  }),
};

/** @internal Makes an instance of a task module's class on one of a context's threads. */
export async function startActor(context: Handle, Class: unknown, args: unknown[]): Promise<object> {
  const { runtime, address } = context;
  const name = exportNameOf(Class);
  if (name === undefined) {
    const got = typeof Class === "function" ? `the local ${quote(String(Class.name))}` : show(Class);
    throw new TypeError(`actor() takes a class of a task module, as in actor(tasks(url).Index), but got ${got}`);
  }
  checkCall(undefined);
  const handle = new ActorHandle(newObject(runtime, createActor, address, name));
  const request = {
    options: { name: `new ${name}` },
    fn: Class,
    adapter: CONSTRUCT,
    args: [...args, handle],
    flags: FiberFlag.OWNED,
  };
  const fiber = launch(runtime, address, 0, request);
  try {
    await fiber;
  } catch (error) {
    // A caller that was cancelled meanwhile will never have the actor to dispose.
    fiber.observed().then(
      () => handle.dispose(),
      () => {},
    );
    throw error;
  }
  return Object.assign(Object.create(ACTOR_CLASS.prototype), { [HANDLE]: handle });
}
