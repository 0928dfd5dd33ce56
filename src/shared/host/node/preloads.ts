// A worker inherits the flags that make Node preload modules. Pool threads must run those preloads, as a bare worker
// would, and the supervisor must not, since it runs no user code. So in a program that has any, the supervisor is
// given the other flags by name, and gives each pool thread all of them again.

import type { Worker } from "node:worker_threads";
import { isNodeItself } from "./imitators.js";

/** This is one flag, followed by its value if that is a word of its own. */
export type Flag = string[];

const PRELOADING = /^(-r|--require|--import|--loader|--experimental[-_]loader)(=|$)/;
/** These say what the program's entry is, and a thread has another. */
const ENTRY = /^(-e|-p|-pe|--eval|--print|--input[-_]type)(=|$)/;
/** What a configuration file sets cannot be passed on by name. */
const CONFIGURED = /^--experimental-(default-)?config-file/;
/** This is read now, since a program may set it later for its child processes alone. */
const nodeOptions = "Deno" in globalThis ? undefined : process.env.NODE_OPTIONS;

function flagsIn(words: string[]): Flag[] {
  const flags: Flag[] = [];
  for (const word of words) {
    if (word.startsWith("-")) flags.push([word]);
    else flags.at(-1)?.push(word);
  }
  return flags.filter(([name]) => !ENTRY.test(name));
}

/** Splits `NODE_OPTIONS` at the spaces that are not in double quotes. A backslash escapes only within those. */
function wordsOf(options: string): string[] {
  const words = options.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/g) ?? [];
  return words.map((word) => word.replace(/"((?:\\.|[^"\\])*)"/g, (_, text: string) => text.replace(/\\(.)/g, "$1")));
}

function isPreload(flag: Flag): boolean {
  return PRELOADING.test(flag[0]);
}

/** Returns the flags that this thread was started with, those of `NODE_OPTIONS` first. */
export function allFlags(): Flag[] {
  return [...flagsIn(wordsOf(nodeOptions ?? "")), ...flagsIn(process.execArgv)];
}

/** Returns what the program names after `--import`. */
export function preloadedImports(): string[] {
  return allFlags().flatMap(([name, value]) => (name === "--import" ? value : /^--import=(.*)/.exec(name)?.[1]) ?? []);
}

/** Returns the flags for the supervisor and for pool threads, or `undefined` if both can inherit this thread's. */
export function splitFlags(): { supervisor: Flag[]; pool: Flag[] } | undefined {
  if (!isNodeItself()) return undefined;
  const all = allFlags();
  // A thread loads `millrace/register` by itself before its first module, and starts sooner without it.
  const needed = all.some((flag) => isPreload(flag) && flag.join("=") !== "--import=millrace/register");
  if (!needed || all.some(([name]) => CONFIGURED.test(name))) return undefined;
  return { supervisor: all.filter((flag) => !isPreload(flag)), pool: flagsIn(process.execArgv) };
}

/**
 * Starts a worker with those of the flags that a worker accepts. The others belong to V8 or to the whole process, and
 * are in force already. Only Node's error says which they are.
 */
export function startWithFlags(flags: Flag[], start: (execArgv: string[]) => Worker): Worker {
  try {
    return start(flags.flat());
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== "ERR_WORKER_INVALID_EXEC_ARGV") throw error;
    const refused = new Set(message.split(/[\s,]+/).map((word) => word.split("=")[0]));
    const accepted = flags.filter(([name]) => !refused.has(name.split("=")[0]));
    if (accepted.length === flags.length) throw error;
    return startWithFlags(accepted, start);
  }
}

/** Hides `NODE_OPTIONS` while a worker is made, since one that is given flags adds those of that variable. */
export function withoutNodeOptions(start: () => Worker): Worker {
  const options = process.env.NODE_OPTIONS;
  if (options === undefined) return start();
  delete process.env.NODE_OPTIONS;
  try {
    return start();
  } finally {
    process.env.NODE_OPTIONS = options;
  }
}
