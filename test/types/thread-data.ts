// These are the types of `setupArgs` and `withTransfer`. The file is only compiled.

import {
  Concurrent,
  type ConcurrentOptions,
  type ExecutionContext,
  Parallel,
  type ParallelOptions,
  spawn,
  tasks,
  withTransfer,
} from "millrace";
import { is } from "./is.js";

declare function a<T>(): T;
const jobs = tasks<{
  connect(url: string, mode: "read" | "write"): Promise<void>;
  warm(): void;
  tune(level?: number): void;
  draw(): Promise<Uint8Array>;
}>("/jobs.js");

// The arguments are checked against the parameters.
const connected = new Parallel("p", { max: 2, setup: jobs.connect, setupArgs: ["db", "read"] });
new Concurrent("c", { setup: jobs.connect, setupArgs: ["db", "write"] as const });
new Parallel("p", { setup: (view: Int32Array, ...more: string[]) => [view, more], setupArgs: [a<Int32Array>(), "x"] });
new Parallel("p", { setup: (size, name) => [is<number>()(size), is<string>()(name)], setupArgs: [1, "x"] });
new Parallel("p", { setup: jobs.tune });
new Parallel("p", { setup: jobs.tune, setupArgs: [1] });
new Parallel("p", { setup: jobs.warm, setupArgs: [] });
new Parallel("p", { setup: tasks("/untyped.js").start, setupArgs: [1, "x"] });
new Parallel("p", { setup: tasks("/untyped.js").start });
new Parallel("p", { setup: jobs.connect, setupArgs: JSON.parse("[]") });
new Parallel("p", JSON.parse("{}"));
// @ts-expect-error an argument is wrong
new Parallel("p", { setup: jobs.connect, setupArgs: ["db", "append"] });
// @ts-expect-error an argument is wrong
new Concurrent("c", { setup: (size: number) => size, setupArgs: ["1"] });
// @ts-expect-error an argument is missing
new Parallel("p", { setup: jobs.connect, setupArgs: ["db"] });
// @ts-expect-error an argument is missing
new Parallel("p", { setup: (size: number) => size, setupArgs: [] });
// @ts-expect-error all are missing
new Parallel("p", { setup: jobs.connect });
// @ts-expect-error all are missing
new Concurrent("c", { setup: (size: number) => size });
// @ts-expect-error an argument is extra
new Parallel("p", { setup: jobs.warm, setupArgs: [1] });
// @ts-expect-error an argument is extra
new Concurrent("c", { setup: (size: number) => size, setupArgs: [1, 2] });
// @ts-expect-error they are no array
new Parallel("p", { setup: (size: number) => size, setupArgs: 1 });
// @ts-expect-error the option is misspelt
new Parallel("p", { setup: jobs.tune, setupArg: [1] });

// Options may be kept in a variable.
const stored: ParallelOptions<[number]> = { setup: (size) => size + 1, setupArgs: [1] };
new Parallel("p", stored);
new Concurrent("c", { ...a<ConcurrentOptions<[string]>>(), timing: true });

// Every context is a plain one, whatever its set-up.
let pool: Parallel = connected;
pool = new Parallel("p", { setup: (size: number) => size, setupArgs: [1] });
pool = new Parallel("p", { setup: (size) => size.toFixed(), setupArgs: [1] });
export const alike: (typeof connected)[] = [pool, new Parallel("p", 4), new Parallel("p", stored)];
export const single: Concurrent = new Concurrent("c", { setup: jobs.tune, setupArgs: [1] });
export const context: ExecutionContext = connected;

// What has no `setupArgs` needs no type argument.
interface OwnOptions extends ParallelOptions {
  label: string;
}
const plain: ParallelOptions = { max: 2, setup: jobs.warm };
is<Parallel>()(new Parallel("p", 4));
new Parallel("p", plain);
new Parallel("p", a<OwnOptions>());
new Parallel("p", a<number | ParallelOptions | undefined>());
export const make = <O extends ParallelOptions>(options: O): Parallel => new Parallel("p", options);
export const maker: new (name: string, options: ParallelOptions) => Parallel = Parallel;
export const again: number | ParallelOptions | undefined = a<ConstructorParameters<typeof Parallel>[1]>();
export const back: ConstructorParameters<typeof Parallel> = ["p", plain];
export const tuned: ConstructorParameters<typeof Parallel> = ["p", { setup: jobs.tune }];
export class Forwarding extends Parallel {
  constructor(...args: ConstructorParameters<typeof Parallel>) {
    super(...args);
    console.log(this.name);
  }
}
export class Fixed extends Concurrent {
  constructor(options?: ConcurrentOptions) {
    super("fixed", options);
  }
}
export class Database extends Parallel<[url: string, mode: "read" | "write"]> {
  constructor(url: string) {
    super("database", { setup: jobs.connect, setupArgs: [url, "read"] });
  }
}

// The type of `withTransfer` is its result's.
const image = { width: 2, pixels: new Uint8Array(4) };
is<typeof image>()(withTransfer(image, [image.pixels.buffer]));
is<typeof image>()(await spawn(async () => withTransfer(image, [image.pixels.buffer] as const)));
is<MessagePort[]>()(await pool.map([1], () => withTransfer(a<MessagePort>(), [a<MessagePort>()])));
// @ts-expect-error the list is missing
withTransfer(image);
// @ts-expect-error the list is no array
withTransfer(image, image.pixels.buffer);
