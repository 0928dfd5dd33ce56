// This is the start of one of our threads on Node, as that thread sees it. threads.ts has its creator's side.
//
// Node runs a thread's preloads before its script. A preload that loads this package must get the copy that serves the
// thread, so the first copy to be loaded runs the script there and then. The thread starts no fiber until the preloads
// have ended.

import type { Script } from "node:vm";
import type { MessagePort, Worker } from "node:worker_threads";
import type { Importer } from "../loader.js";
import type { FirstThread, WorkerScript } from "../threads.js";
import type { OutputLink } from "./output.js";
import type { Flag } from "./preloads.js";

declare const __VERSION__: string;

/** This is a thread's `workerData`. */
export interface Launch {
  millrace: string;
  data: unknown;
  output: OutputLink;
  supervises: boolean;
  /** The thread counts here what it has run of inline functions, if coverage is being measured. */
  counts: Uint32Array | undefined;
  /** Under Jest, a pool thread takes on this environment. */
  environment?: NodeJS.ProcessEnv;
  /** The thread only keeps this port, which closes when it has stopped. */
  lifeline: MessagePort | undefined;
  /** The supervisor gives these flags to the threads that run preloads. They are absent if there are none. */
  poolFlags?: Flag[];
  /** A thread that was given flags by name shows the program's own in place of them. */
  execArgv?: string[];
  /** A thread that runs preloads has its script here, until that has been run. */
  source?: string;
  /** This is run in place of that text if `workerUrl` is set, and no preload needs the script at once. */
  fromUrl?: string;
  /** If a preload has run the script, the thread's entry calls this in its place. */
  preloaded?(): void;
  /** A thread that starts from prologue.ts has its script here, until that has been run. */
  code?: Code;
  /** The prologue leaves its `import()` here. */
  importUrl?: Importer;
  /** The supervisor's prologue leaves the compiled script here. */
  compiled?: Script;
  /** The supervisor's prologue leaves the first pool thread here. */
  waiting?: Waiting;
}

/** This worker has been started ahead of time, and waits for its launch. */
export interface Waiting {
  id: number | "supervisor";
  worker: Worker;
}

interface Code {
  prologue: string;
  /** The supervisor's data has this same object, so its text is copied only once. */
  script: WorkerScript;
  /** This is V8's code cache for the source. V8 ignores one that does not suit it. */
  cachedData: Uint8Array | undefined;
  firstThread: FirstThread | undefined;
}

/** Node runs `--import` preloads only before a module. This one runs the script, unless a preload has done so. */
export const PRELOADING_ENTRY = `data:text/javascript,${encodeURIComponent(`
const launch = process.getBuiltinModule("node:worker_threads").workerData;
const { Module } = process.getBuiltinModule("node:module");
const { source } = launch;
launch.source = undefined;
if (source === undefined) launch.preloaded();
else new Module("millrace")._compile(launch.fromUrl ?? source, "millrace-worker.js", "commonjs");
`)}`;

/** These tasks wait for the preloads to end. It is set only in the copy that a preload has caused to be run. */
let waiting: (() => void)[] | undefined;

/** A thread that has started from the prologue must import through this. */
export let borrowedImport: Importer | undefined;

function workerData(): Launch {
  return process.getBuiltinModule("node:worker_threads").workerData;
}

/** Runs the thread's script if a preload is loading this copy on one of our threads, and says whether it did. */
export function bootFromPreload(): boolean {
  // Node disables this function in workers. Asking it spares the main thread the loading of a built-in module.
  if (!("disabled" in process.abort)) return false;
  const launch = workerData();
  if (launch?.millrace !== __VERSION__ || launch.source === undefined) return false;
  const { source } = launch;
  launch.source = undefined;
  launch.preloaded = () => {};
  const { Module } = process.getBuiltinModule("node:module");
  const module = new Module("millrace") as unknown as { _compile(source: string, name: string, format: string): void };
  module._compile(source, "millrace-worker.js", "commonjs");
  return true;
}

/** Returns what this thread was started with. Its script calls this once. */
export function takeLaunch(): Launch {
  const launch = workerData();
  borrowedImport = launch.importUrl;
  if (launch.execArgv !== undefined) process.execArgv = launch.execArgv;
  if (launch.preloaded === undefined) return launch;
  const tasks: (() => void)[] = [];
  waiting = tasks;
  launch.preloaded = () => {
    waiting = undefined;
    for (const task of tasks) task();
  };
  return launch;
}

export function isPreloading(): boolean {
  return waiting !== undefined;
}

export function afterPreloads(task: () => void): void {
  // A preload that logged before our script ran has a write under way, and the fibers' lines would queue behind it.
  const afterOutput = (): void => {
    const stream = [process.stdout, process.stderr].find(({ writableLength }) => writableLength > 0);
    if (stream === undefined) task();
    else stream.write("", () => process.nextTick(afterOutput));
  };
  if (waiting === undefined) afterOutput();
  else waiting.push(afterOutput);
}
