// A task is what a fiber runs, in a form that can travel: a module's export, a function's text, or a closure.

import { CaptureError } from "../../shared/base/errors.js";
import { quote, show } from "../../shared/base/text.js";
import { otherVersionOf } from "../../shared/base/version.js";
import { host, loader } from "../../shared/host/index.js";
import { ABSOLUTE_PATH, callingFile } from "./calling-file.js";
import {
  addSharedImports,
  type Captured,
  type ClosureMark,
  isTransformOn,
  markOf,
  readVariables,
  Variant,
} from "./closure.js";

declare const signature: unique symbol;
declare const construction: unique symbol;

/**
 * A function that any thread can load, such as a member of what `tasks` gives. It cannot be called, only spawned.
 * Unlike a function, it can travel inside a value.
 *
 * @example
 * ```ts
 * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
 * const delegate = (task: Task<[string], string>) => spawn(task, "mill");
 * console.log(await spawn(delegate, jobs.shout)); // MILL
 * ```
 */
export class Task<A extends unknown[] = never, R = unknown> {
  /** @internal The code is a `CodeKind`, and then the fields of that kind, on lines of their own. */
  readonly code: string;
  /** @internal A closure's task has its variables here, as they were read at the spawn. */
  declare captured?: Captured;
  /** For the type checker only. @hidden */
  declare readonly [signature]: (...args: A) => R;

  /** @internal */
  constructor(code: string) {
    this.code = code;
  }
}

/**
 * What `spawn` can run: a function or a `Task`, with the arguments `A` and the result `R`.
 *
 * @example
 * ```ts
 * const twice = (job: Spawnable<[number], number>) => Promise.all([spawn(job, 1), spawn(job, 2)]);
 * console.log(await twice((n) => n * 10)); // [ 10, 20 ]
 * ```
 */
export type Spawnable<A extends unknown[], R> = ((...args: A) => R) | Task<A, R>;

/**
 * A class among what `tasks` gives, with the constructor's arguments `A` and the instance `I`. Give it to
 * `context.actor`.
 *
 * @example
 * ```ts
 * const counters = tasks<typeof import("./counters.js")>(new URL("./counters.js", import.meta.url));
 * const Counter: ActorClass<[start: number], { add(n: number): number }> = counters.Counter;
 * await using counter = await ExecutionContext.default.actor(Counter, 1);
 * console.log(await counter.add(1)); // 2
 * ```
 */
export interface ActorClass<A extends unknown[] = never, I = unknown> {
  /** For the type checker only. @hidden */
  readonly [construction]: (...args: A) => I;
}

type Runnable = ((...args: never) => unknown) | (new (...args: never) => unknown);

/**
 * What `tasks` gives for a module of type `M`. Each exported function is a `Task`, and each class an `ActorClass`.
 *
 * @example
 * ```ts
 * const jobs: Tasks<typeof import("./jobs.js")> = tasks(new URL("./jobs.js", import.meta.url));
 * console.log(await spawn(jobs.shout, "race")); // RACE
 * ```
 */
export type Tasks<M> = {
  readonly [K in keyof M as M[K] extends Runnable ? K : never]: M[K] extends (...args: infer A) => infer R
    ? Task<A, R>
    : M[K] extends new (
          ...args: infer A
        ) => infer I
      ? ActorClass<A, I>
      : never;
};

/** @internal */
export const enum CodeKind {
  /** The fields are the URL and the export's name. */
  MODULE = "m",
  /** The fields are the file that `import()` resolves from, and the text. */
  INLINE = "i",
  /** This is the same as `INLINE`, for a function that the closure transform has missed although it is on. */
  UNMARKED = "u",
  /**
   * The fields are the URL, the export's name, the `Variant`, the captured names as JSON, and the prelude's URL if any.
   */
  CLOSURE = "c",
  /** The first field is empty, and the second is a `BuiltinName`. */
  BUILTIN = "b",
}

/**
 * Gives a module's exports as tasks, which any `spawn` can run. The module is loaded only on the threads that run them,
 * so it can import whatever it needs.
 *
 * `url` is a URL or an absolute path, Windows' included. Give the module's type as `M`, and arguments and results are
 * typed. A module that fails to load is loaded afresh by a later spawn.
 *
 * @throws `TypeError` for a relative path. A missing module or export shows only at a spawn, whose fiber rejects.
 * @example
 * ```ts
 * // jobs.ts
 * export const shout = (text: string) => text.toUpperCase();
 * ```
 *
 * ```ts
 * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
 * console.log(await spawn(jobs.shout, "mill")); // MILL
 * ```
 */
export function tasks<M = Record<string, (...args: unknown[]) => unknown>>(url: URL | string): Tasks<M> {
  const href = absolute(url);
  const known = new Map<string, Task>();
  return new Proxy({} as Tasks<M>, {
    get(_target, name): Task | undefined {
      // There is no task called `then`, or the object could not be the result of an async function.
      if (typeof name !== "string" || name === "then") return undefined;
      if (!known.has(name)) known.set(name, new Task(`${CodeKind.MODULE}${href}\n${name}`));
      return known.get(name);
    },
  });
}

function absolute(url: URL | string): string {
  const text = url instanceof URL ? url.href : url;
  // This comes first, since the drive of a Windows path would pass for a URL's scheme.
  if (typeof text === "string" && ABSOLUTE_PATH.test(text)) return host.urlOfPath(text);
  try {
    return new URL(text).href;
  } catch {
    const got = typeof text === "string" ? quote(text) : show(text);
    throw new TypeError(`tasks() takes an absolute URL, such as new URL("./jobs.js", import.meta.url), but got ${got}`);
  }
}

/** Another version's task counts, so that it is not taken for options, and `taskOf` can say what is wrong with it. */
export function isSpawnable(value: unknown): value is Spawnable<never, unknown> {
  return typeof value === "function" || value instanceof Task || otherVersionOf(value) !== undefined;
}

/**
 * @internal Returns the name of the export that a member of `tasks()` stands for, and `undefined` for any other value.
 */
export function exportNameOf(value: unknown): string | undefined {
  const isExport = value instanceof Task && value.code[0] === CodeKind.MODULE;
  return isExport ? value.code.slice(value.code.indexOf("\n") + 1) : undefined;
}

const REMEMBERED_TEXTS = 1024;
const IMPORTS = /\b(import|require|__\w+_import__)\s*\(/;

/** @internal These functions call the methods of actors. Their text would mean nothing on another thread. */
export const actorMethods = new WeakSet<object>();

const byText = new Map<string, Task>();
const importers = new WeakMap<object, Task>();
let lastFunction: unknown;
let lastText = "";
let lastTask: Task | undefined;

/**
 * @internal Returns the task for what a user passed to `spawn`. Call it within the user's own call, whose file it may
 * need.
 */
export function taskOf(fn: unknown): Task {
  if (fn instanceof Task) return fn;
  if (typeof fn !== "function") {
    const fix = otherVersionOf(fn) === undefined ? "Pass fn, and not fn()." : "Use one version.";
    throw new TypeError(`Expected a function or a module task to run, but got ${show(fn)}. ${fix}`);
  }
  const mark = markOf(fn);
  if (mark !== undefined) return closureTask(mark);
  if (fn === lastFunction) return lastTask as Task;
  const text = Function.prototype.toString.call(fn);
  const task = text === lastText ? lastTask : byText.get(text);
  if (task === undefined && actorMethods.has(fn)) {
    throw new TypeError("An actor's method cannot be spawned. Call it instead.");
  }
  if (task === undefined && IMPORTS.test(text)) {
    // The same text may mean other modules in another file, so this one is remembered by its function.
    if (!importers.has(fn)) importers.set(fn, inlineTask(text, callingFile()));
    return importers.get(fn) as Task;
  }
  lastFunction = fn;
  lastTask = task ?? remember(text);
  lastText = text;
  return lastTask;
}

function closureTask({ site, variables, imports }: ClosureMark): Task {
  if (site.problem !== undefined) throw new CaptureError(site.problem);
  const captured = readVariables(variables);
  const variant = imports === undefined ? Variant.PLAIN : addSharedImports(captured, readVariables(imports));
  site.codes ??= [];
  site.codes[variant] ??= [
    `${CodeKind.CLOSURE}${new URL(site.url, site.base)}`,
    site.name,
    variant,
    JSON.stringify(Object.keys(captured)),
    site.prelude ?? "",
  ].join("\n");
  const task = new Task(site.codes[variant]);
  task.captured = captured;
  return task;
}

function remember(text: string): Task {
  const task = inlineTask(text, "");
  if (byText.size === REMEMBERED_TEXTS) byText.clear();
  byText.set(text, task);
  return task;
}

function inlineTask(text: string, base: string): Task {
  if (/^function[^(]*\(\) \{\s*\[native code\]\s*\}$/.test(text) || /^class\b/.test(text)) {
    throw new TypeError(
      "A class, or a built-in or bound function, cannot be spawned. Wrap it, as in spawn((x) => Math.sqrt(x), 2).",
    );
  }
  const kind = isTransformOn() ? CodeKind.UNMARKED : CodeKind.INLINE;
  return new Task(`${kind}${base}\n${loader.portableText?.(text) ?? text}`);
}
