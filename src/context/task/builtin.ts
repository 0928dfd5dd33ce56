// Functions of this package that run as fibers. Every thread has them already, so only a name travels.

import { Source, Task } from "./task.js";

export const builtins = new Map<string, unknown>();

export function builtinTask<A extends unknown[], R>(name: string, fn: (...args: A) => R): Task<A, R> {
  builtins.set(name, fn);
  return new Task(`${Source.BUILTIN}\n${name}`);
}
