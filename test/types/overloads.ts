// The overloads that improve errors must change nothing for code that is right. This is compiled, and never run.

import {
  type Channel,
  type ExecutionContext,
  type Fiber,
  type Nursery,
  Parallel,
  type Schedulable,
  type ScheduleOptions,
  type Scheduler,
  type Spawnable,
  type SpawnOptions,
  type Stream,
  type StreamOptions,
  spawn,
  type Task,
} from "millrace";
import { is } from "./is.js";

declare function a<T>(): T;

const pool = a<Parallel>();
const length = (text: string): number => text.length;
// biome-ignore lint/suspicious/noExplicitAny: users' code has it
type Any = any;

type Usual = [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]];
type Rows = Spawnable<unknown[], Iterable<unknown> | AsyncIterable<unknown>>;
is<Usual>()(a<Parameters<typeof spawn>>());
is<Usual>()(a<Parameters<Parallel["spawn"]>>());
is<Usual>()(a<Parameters<Nursery["spawn"]>>());
is<[StreamOptions, Rows, ...unknown[]]>()(a<Parameters<Parallel["stream"]>>());
is<[ScheduleOptions, Schedulable<unknown[]>, ...unknown[]]>()(a<Parameters<Scheduler["schedule"]>>());
is<Fiber<unknown>>()(a<ReturnType<typeof spawn>>());
is<Stream<unknown>>()(a<ReturnType<Parallel["stream"]>>());
is<Fiber<number>>()(a<ReturnType<typeof spawn<[string], number>>>());
is<[SpawnOptions, Spawnable<[string], number>, string]>()(a<Parameters<typeof spawn<[string], number>>>());
is<Fiber<number>>()(spawn<[string], number>({}, length, "a"));
a<Scheduler>().schedule<[string]>({}, (_task, text) => length(text), "a");

is<Fiber<unknown>>()(spawn(...a<Parameters<typeof spawn>>()));
is<Fiber<unknown>>()(spawn.call(undefined, {}, () => 1));
is<Fiber<unknown>>()(spawn.apply(undefined, [{}, () => 1]));
is<Fiber<number>>()(pool.spawn.bind(pool)(length, "a"));
is<Fiber<number>>()(a<Nursery | ExecutionContext>().spawn({}, length, "a"));
is<Fiber<number>>()((a<boolean>() ? spawn : pool.spawn)(length, "a"));
is<Fiber<number>[]>()([() => 1].map((fn) => spawn(fn)));

is<Fiber<number>>()(spawn({}, length, a<Any>()));
is<Fiber<number>>()(spawn(length, a<Any>()));
is<Fiber<unknown>>()(spawn(a<Any>(), a<Any>(), a<Any>()));
is<Fiber<string>>()(spawn({}, (kind: "a" | "b", pair: [number, string]) => kind + pair[1], "a", [1, "b"]));
is<Fiber<string>>()(spawn({ name: "a" }, (n, { text }) => text.repeat(n), 1, { text: "a" }));
is<Fiber<number>>()(
  spawn(
    {},
    (double: (n: number) => number) => double(1),
    (n) => n * 2,
  ),
);
is<Fiber<unknown>>()(spawn({}, <T>(channel: Channel<T>) => channel.receive(), a<Channel<string>>()));
is<Fiber<number>>()(spawn({}, (...all: number[]) => all.length, ...a<number[]>()));
is<Fiber<number>>()(spawn({}, () => 1));
is<Fiber<number>>()(spawn({}, a<Task<[text?: string], number>>()));

export function wraps<A extends unknown[], R, O extends SpawnOptions>(options: O, fn: Spawnable<A, R>, ...args: A) {
  is<Fiber<Awaited<R>>>()(spawn(fn, ...args));
  is<Fiber<Awaited<R>>>()(spawn(options, fn, ...args));
  is<Fiber<Awaited<R>>>()(pool.spawn({ ...options, name: "a" }, fn, ...args));
}

export function wrapsAny<F extends (...args: Any[]) => unknown>(fn: F, ...args: Parameters<F>) {
  return [spawn(fn, ...args), spawn({}, fn, ...args)];
}

interface TwoOverloads {
  <A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  <A extends unknown[], R>(options: SpawnOptions, fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
}
spawn satisfies TwoOverloads;
a<TwoOverloads>() satisfies typeof spawn;
spawn satisfies <R>(fn: () => R) => Fiber<Awaited<R>>;
spawn satisfies (options: SpawnOptions, fn: typeof length, text: string) => Fiber<number>;
((...call: unknown[]) => call as Any) satisfies typeof spawn;

declare function traced<A extends unknown[], R>(fn: (...args: A) => R): (...args: A) => R;
is<Fiber<unknown>>()(traced(spawn)({}, () => 1));

export class Logged extends Parallel {
  override spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  override spawn<A extends unknown[], R>(options: SpawnOptions, fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  override spawn(...call: unknown[]): Fiber<unknown> {
    return super.spawn(...(call as Parameters<Parallel["spawn"]>));
  }
}
