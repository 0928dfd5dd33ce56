// Some functions of this package run as fibers. Every pool thread has them already, so only a name travels. The
// worker's entry passes the functions themselves to `load`.

import { CodeKind, Task } from "./task.js";

export type BuiltinName = "coordinate" | "execute";

export function builtinTask(name: BuiltinName): Task<unknown[], unknown> {
  return new Task(`${CodeKind.BUILTIN}\n${name}`);
}
