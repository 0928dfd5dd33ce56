// This is the task module that a server's threads run. Values are decoded and encoded here, where the user's classes
// are registered, and where that work cannot keep the main thread from renewing its leases.

import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import * as millrace from "millrace";
import { exportedNames, findExport } from "../../context/task/exports.js";
import { runtime } from "../base/runtime.js";
import { decodeValue } from "../format/decode.js";
import { encodeValue } from "../format/encode.js";
import { malformed } from "../format/envelope.js";
import { type Packed, pack, unpack } from "../format/packing.js";
import { Claim } from "./claim.js";

type Callable = (...args: unknown[]) => unknown;

/** This has the encoded result, or what was thrown, and how many milliseconds all that took. */
export type Outcome = [ok: boolean, value: Packed, ms: number];

const modules = new Map<string, Map<string, Callable>>();

async function load(url: string): Promise<Map<string, Callable>> {
  const namespace = await runtime.importCode(url, millrace as never);
  // Callers may name only exports, and the members of an ES module's default export are none.
  const isCommonJs = url.startsWith("file:") && isRequired(url, namespace.default);
  const functions = new Map<string, Callable>();
  for (const name of isCommonJs ? exportedNames(namespace) : Object.keys(namespace)) {
    const found = isCommonJs || typeof namespace[name] === "function" ? findExport(namespace, name) : undefined;
    if (found !== undefined) functions.set(name, found.fn.bind(found.holder));
  }
  modules.set(url, functions);
  return functions;
}

function isRequired(url: string, exports: unknown): boolean {
  const require = createRequire(url);
  return Object(exports) === exports && require.cache[require.resolve(fileURLToPath(url))]?.exports === exports;
}

/** Returns the names of the functions that a module exports. */
export async function list(url: string): Promise<string[]> {
  return [...(await load(url)).keys()];
}

/** Runs a task, unless the server has taken back its `claim`. It throws nothing, so a rejection is the runtime's. */
export async function run(url: string, name: string, bytes: Packed, claim?: millrace.Atomic): Promise<Outcome | null> {
  if (claim !== undefined && !claim.compareAndSet(Claim.OPEN, Claim.STARTED)) return null;
  let start = performance.now();
  try {
    let functions = modules.get(url);
    if (functions === undefined) {
      functions = await load(url);
      start = performance.now();
    }
    const task = functions.get(name) as Callable;
    const { arguments: args, stores = runtime.NO_STORES } = Object(decodeValue(unpack(bytes)));
    if (!Array.isArray(args) || Object(stores) !== stores) throw malformed("its value has no list of arguments");
    let result = stores === runtime.NO_STORES ? task(...args) : runtime.withStores(stores, () => task(...args));
    // To await a plain result would count the next tasks' time as this one's.
    if (typeof (result as PromiseLike<unknown>)?.then === "function") result = await result;
    runtime.refuseGenerator(result);
    return [true, pack(encodeValue(result, "result")), performance.now() - start];
  } catch (error) {
    return [false, pack(encodeThrown(error)), performance.now() - start];
  }
}

function encodeThrown(thrown: unknown): Buffer {
  try {
    return encodeValue(thrown, "The thrown value");
  } catch (error) {
    return encodeValue(error, "");
  }
}
