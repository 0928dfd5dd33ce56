// Turning a task's code into a function, on the thread that runs it.

import { extendStack, quote } from "../../shared/base/errors.js";
import { host } from "../../shared/host/index.js";
import { builtins } from "./builtin.js";
import { explainLostMethod } from "./closure.js";
import { compileInline, explainReference } from "./inline.js";
import { Source } from "./task.js";

export type Callable = (...args: unknown[]) => unknown;

export interface Loaded {
  fn: Callable;
  /** Of a closure, whose captured values follow its arguments: the function over the values that end this list. */
  over?(values: unknown[]): Callable;
  /** Turns an error of the function's into a clearer one, where it can. */
  explain?(error: unknown): unknown;
}

/** Throws, or rejects, with the real reason why the code cannot be run. */
export function load(code: string): Loaded | Promise<Loaded> {
  const end = code.indexOf("\n");
  const place = code.slice(1, end);
  const rest = code.slice(end + 1);
  if (code[0] === Source.BUILTIN) return { fn: builtins.get(rest) as Callable };
  if (code[0] === Source.MODULE) return loadExport(place, rest);
  if (code[0] === Source.CLOSURE) return loadClosure(place, rest.split("\n"));
  return { fn: compileInline(rest, place), explain: (error) => explainReference(error, rest) };
}

async function loadClosure(url: string, [name, variant, list, prelude]: string[]): Promise<Loaded> {
  if (prelude !== "") await host.importModule(prelude);
  const makers = (await (await loadExport(url, name)).fn()) as ((...captured: unknown[]) => Callable)[];
  const make = makers[Number(variant)];
  const names = JSON.parse(list) as string[];
  const captures = names.length;
  if (captures === 0) return { fn: make() };
  const over = (values: unknown[]): Callable => make(...values.slice(-captures));
  const fn: Callable = (...values) =>
    values.length === captures ? make(...values)() : over(values)(...values.slice(0, -captures));
  return { fn, over, explain: (error) => explainLostMethod(error, names) };
}

async function loadExport(url: string, name: string): Promise<Loaded> {
  let module: Record<string, unknown>;
  try {
    module = await host.importModule(url);
  } catch (error) {
    if (error instanceof Error && !error.message.includes(url.replace(/^file:\/\//, ""))) {
      Reflect.set(error, "message", `${error.message} (while loading the task module ${url})`);
      extendStack(error, `    while loading the task module ${url}`);
    }
    throw error;
  }
  // A CommonJS module's exports may show only on its default.
  const fn = module[name] ?? (module.default as Record<string, unknown> | undefined)?.[name];
  if (typeof fn === "function") return { fn: fn as Callable };
  const functions = Object.keys(module).filter((key) => typeof module[key] === "function");
  throw new TypeError(
    `The task module ${url} exports no function ${quote(name)}. It exports: ${functions.join(", ") || "none"}.`,
  );
}
