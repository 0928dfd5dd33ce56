// These functions turn a task's code into a function, on the thread that runs it.

import { extendStack } from "../../shared/base/stacks.js";
import { quote } from "../../shared/base/text.js";
import { loader } from "../../shared/host/index.js";
import type { AdapterKind } from "./adapter.js";
import type { BuiltinName } from "./builtin.js";
import { addPluginAdvice, importCode } from "./bundle.js";
import { explainLostMethod, noteTransformOn } from "./closure.js";
import type { PackageExports } from "./export-names.js";
import { exportedNames, findExport } from "./exports.js";
import { compileInline, explainReference } from "./inline.js";
import { explainThis, FUNCTION_HEAD } from "./lost-this.js";
import { CodeKind } from "./task.js";

export type Callable = (...args: unknown[]) => unknown;

export interface Loaded {
  fn: Callable;
  /** Only a module's export has this, which is the function or class itself. `fn` is bound to its module. */
  exported?: Callable;
  /**
   * Only a closure has this. Its captured values follow its arguments, and this returns the function for the values
   * that end the list.
   */
  over?(values: unknown[]): Callable;
  /** Turns an error of the function's into a clearer one, where it can. */
  explain?(error: unknown): unknown;
}

/** An adapter wraps a task's function in what one kind of fiber needs around it. */
export interface Adapter {
  kind: AdapterKind;
  /** `worker` is absent for a fiber that runs on its spawner's own thread. */
  wrap(loaded: Loaded, worker?: WorkerServices): Callable;
}

/** This is the code that a pool thread has without loading it. The worker's entry provides it. */
export interface Library {
  packageExports: PackageExports;
  builtins: { readonly [Name in BuiltinName]: (worker: WorkerServices, ...args: never) => unknown };
  adapters: Adapter[];
}

/** A builtin gets this before its own arguments. */
export interface WorkerServices extends Library {
  /** Keeps the thread from taking more fibers, until the function that it returns is called. */
  pauseDispatch(): () => void;
  /**
   * Resolves at a moment when the thread would otherwise start a fiber, and so has no other code about to run. It holds
   * back for the caller's `newest` piece of work as it would for a fiber.
   */
  nextStart(newest: { readonly over: boolean }): Promise<void>;
}

/** Returns the function for a task's code. It throws, or rejects, with the real reason why the code cannot be run. */
export function load(code: string, worker: WorkerServices): Loaded | Promise<Loaded> {
  const adapter = worker.adapters.find(({ kind }) => kind === code[0]);
  if (adapter !== undefined) {
    const adapt = (inner: Loaded): Loaded => ({ fn: adapter.wrap(inner, worker), explain: inner.explain });
    const inner = load(code.slice(1), worker);
    return inner instanceof Promise ? inner.then(adapt) : adapt(inner);
  }
  const end = code.indexOf("\n");
  const place = code.slice(1, end);
  const rest = code.slice(end + 1);
  if (code[0] === CodeKind.BUILTIN)
    return { fn: (worker.builtins[rest as BuiltinName] as Callable).bind(undefined, worker) };
  if (code[0] === CodeKind.MODULE) return loadExport(place, rest, worker);
  if (code[0] !== CodeKind.INLINE) noteTransformOn();
  if (code[0] === CodeKind.CLOSURE) return loadClosure(place, rest.split("\n"), worker);
  const explain = (error: unknown): unknown => explainThis(explainReference(error, rest), rest);
  return { fn: compileInline(rest, place, worker.packageExports), explain };
}

async function loadClosure(url: string, [name, variant, list, prelude]: string[], library: Library): Promise<Loaded> {
  if (prelude !== "") await loader.importModule(prelude);
  const makers = (await (await loadExport(url, name, library)).fn()) as ((...captured: unknown[]) => Callable)[];
  const make = makers[Number(variant)];
  const names = JSON.parse(list) as string[];
  const captures = names.length;
  let text: string | undefined;
  const noted = (made: Callable): Callable => {
    text ??= typeof made === "function" ? Function.prototype.toString.call(made) : "";
    return made;
  };
  // An arrow function that comes from an import has kept its `this`.
  const explain = (error: unknown): unknown =>
    explainLostMethod(text && FUNCTION_HEAD.test(text) ? explainThis(error, text) : error, names);
  if (captures === 0) return { fn: noted(make()), explain };
  const over = (values: unknown[]): Callable => noted(make(...values.slice(-captures)));
  const fn: Callable = (...values) =>
    values.length === captures ? noted(make(...values))() : over(values)(...values.slice(0, -captures));
  return { fn, over, explain };
}

async function loadExport(url: string, name: string, { packageExports }: Library): Promise<Loaded> {
  let module: Record<string, unknown>;
  try {
    module = await importCode(url, packageExports);
  } catch (error) {
    if (error instanceof Error && !error.message.includes(url.replace(/^file:\/\//, ""))) {
      Reflect.set(error, "message", `${error.message} (while loading the task module ${url})`);
      extendStack(error, `    while loading the task module ${url}`);
    }
    addPluginAdvice(error, url);
    throw error;
  }
  const found = findExport(module, name);
  if (found !== undefined) return { fn: found.fn.bind(found.holder), exported: found.fn };
  const functions = exportedNames(module);
  throw new TypeError(
    `The task module ${url} exports no function ${quote(name)}. It exports: ${functions.join(", ") || "none"}.`,
  );
}
