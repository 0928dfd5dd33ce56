// Node has two kinds of module hooks. Those of `registerHooks` run on the loading thread, and `next` gives them its
// result. Those of `register` cost a thread of their own, and `next` gives them a promise. All of ours serve as both.

import type { TransferListItem } from "node:worker_threads";

/** This is what a module of hooks exports. */
export interface HooksModule<Data> {
  initialize(data: Data): void;
  resolve: unknown;
  load?: unknown;
}

/** `millrace/register` leaves its URL under this key of the environment data, which every worker inherits. */
export const REGISTER_URL = "millrace.register";
/** The hooks that load TypeScript on a thread leave themselves in this global. */
export const HOOKS = Symbol.for("millrace.hooks");

/** For each line of Node, this is its first release whose `registerHooks` is sound. All from line 26 on are. */
const SOUND_FROM: Record<number, [minor: number, patch: number]> = { 22: [22, 3], 24: [11, 1], 25: [1, 0] };

/**
 * In earlier releases, any hook of that kind leaves imported CommonJS with a lesser `require`, and fails beside a hook
 * of the other kind.
 */
export function hasSoundHooks(): boolean {
  const [major, minor, patch] = process.versions.node.split(".").map((part) => Number.parseInt(part, 10));
  const first = SOUND_FROM[major];
  return first === undefined ? major >= 26 : (minor - first[0] || patch - first[1]) >= 0;
}

/** Registers `hooks`, which are the exports of the module at `url`. */
export function addHooks<Data>(
  url: string,
  hooks: HooksModule<Data>,
  data: Data,
  transferList?: TransferListItem[],
): void {
  const modules = process.getBuiltinModule("node:module");
  if (hasSoundHooks()) {
    hooks.initialize(data);
    const { registerHooks } = modules as unknown as { registerHooks(hooks: object): void };
    registerHooks({ resolve: hooks.resolve, load: hooks.load });
  } else modules.register(url, { data, transferList });
}

/** Does the same as `get().then(use, recover)`, for a value that may be no promise. */
export function attempt<T, R>(
  get: () => T | Promise<T>,
  use: (value: T) => R | Promise<R>,
  recover: (error: unknown) => R | Promise<R>,
): R | Promise<R> {
  let value: T | Promise<T>;
  try {
    value = get();
  } catch (error) {
    return recover(error);
  }
  return value instanceof Promise ? value.then(use, recover) : use(value);
}

/** Some releases of Node have handlers in `require.extensions` that strip types. Only their names tell them apart. */
export function isStripper(handler: { name: string }): boolean {
  return /^load[CM]?TS$/.test(handler.name);
}

/** Says whether the program has a compiler of its own for the TypeScript that this thread requires. */
export function hasOwnCompiler(): boolean {
  const handler = process.getBuiltinModule("node:module").createRequire(process.execPath).extensions[".ts"];
  return handler !== undefined && !isStripper(handler);
}
