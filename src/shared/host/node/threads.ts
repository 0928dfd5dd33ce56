// On Node, this file starts our threads, and keeps count of the user's.

import type { MessagePort, TransferListItem, Worker, WorkerOptions } from "node:worker_threads";
import { inheritCounts, sharedCounts } from "../jest/coverage.js";
import { afterTestFile, realProcess } from "../jest/realm.js";
import type { Endpoint, HostThread, ThreadOptions, UserWorkers, WorkerScript } from "../threads.js";
import { reserveThread, SUPERVISOR_CODE_RANGE_MIB } from "./address-space.js";
import {
  passingOnData,
  poolEnvironment,
  sendEnvironmentOver,
  supervisorEnvironment,
  takeOnEnvironment,
} from "./environment.js";
import { LINEAGE } from "./environment-data.js";
import { hideEvalGlobals } from "./eval-globals.js";
import { addCode, keepWaiting, startSupervisorAhead, takeWaiting, usesPrologue } from "./head-start.js";
import { isNodeItself } from "./imitators.js";
import { type Launch, PRELOADING_ENTRY, takeLaunch, type Waiting } from "./launch.js";
import { freeLanesOf, redirectOutput } from "./output.js";
import { splitFlags, startWithFlags, withoutNodeOptions } from "./preloads.js";
import { OutputRelay } from "./relay.js";
import { watchUnlistedWork } from "./work.js";

declare const __VERSION__: string;

const ours = new WeakSet<Worker>();
const exitListeners: ((hostId: number) => void)[] = [];
const ownExitListeners = new Set<() => void>();
/** One of our threads was started with this. */
let launched: Launch | undefined;
/** The root has this once it has started a supervisor. */
let relay: OutputRelay | undefined;
let lastWriter = 0;

export const userWorkers = {
  running: 0,
  everStarted: false,
  watch(): void {
    const events = realProcess().on("worker", countWorker);
    afterTestFile(() => events.off("worker", countWorker));
  },
  onExit(listener: (hostId: number) => void): void {
    exitListeners.push(listener);
  },
} satisfies UserWorkers as UserWorkers & { running: number; everStarted: boolean };

function countWorker(worker: Worker): void {
  // An internal worker runs module hooks, and can wake nobody.
  if (ours.has(worker) || worker.constructor.name === "InternalWorker") return;
  const hostId = worker.threadId;
  userWorkers.running++;
  userWorkers.everStarted = true;
  // Our listener goes first, so that the heap is in order again before the user's own listeners and `terminate()` go
  // on.
  worker.prependOnceListener("exit", () => {
    userWorkers.running--;
    for (const listener of exitListeners) listener(hostId);
  });
}

/** Returns the lineage, and passes it on through the environment data, which a worker inherits from its creator. */
export function lineage(): number[] {
  const { threadId, getEnvironmentData, setEnvironmentData } = process.getBuiltinModule("node:worker_threads");
  const above = (getEnvironmentData(LINEAGE) ?? []) as number[];
  if (threadId === 0 || above[0] === threadId) return above;
  setEnvironmentData(LINEAGE, [threadId, ...above]);
  return [threadId, ...above];
}

/** Returns an endpoint that never holds the event loop. Adding a `message` listener undoes `unref`. */
function endpointOf(port: Worker | MessagePort): Endpoint {
  return {
    postMessage: (message, transfer) => port.postMessage(message, transfer as TransferListItem[]),
    addEventListener(type, listener): void {
      port.on(type, (data: unknown) => listener({ data }));
      port.unref();
    },
  };
}

/**
 * Returns a worker's code as text even if it has a file, since a worker inherits the flag `--input-type` and then
 * refuses to start from a file.
 */
function sourceOf({ source, url }: WorkerScript): string {
  if (url === undefined) return source;
  const href = url.startsWith("file:") ? url : process.getBuiltinModule("node:url").pathToFileURL(url).href;
  return `import(${JSON.stringify(href)})`;
}

/** This lets a host that reports a thread's exit too soon find out when the thread has stopped for certain. */
export interface Lifeline {
  /** The thread is given this port, and keeps it. */
  port: MessagePort;
  stopped: Promise<unknown>;
}

function createWorker(thread: ThreadOptions, launch: Launch, base: WorkerOptions): Worker {
  const { script, supervises, preloads } = thread;
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const options = { ...base, workerData: launch };
  const start = (own: WorkerOptions): Worker => {
    const text = usesPrologue(thread) ? addCode(thread, launch, launched) : sourceOf(script);
    return takeWaiting(thread, options) ?? new Worker(text, { ...options, ...own, eval: true });
  };
  if (supervises) {
    const env = supervisorEnvironment();
    const flags = splitFlags();
    const startSupervisor = (execArgv?: string[]): Worker => passingOnData(() => start({ env, execArgv }));
    if (flags === undefined) return startSupervisor();
    launch.poolFlags = flags.pool;
    launch.execArgv = process.execArgv;
    return withoutNodeOptions(() => startWithFlags(flags.supervisor, startSupervisor));
  }
  const flags = launched?.poolFlags;
  const env = poolEnvironment(launched?.output.port);
  if (isNodeItself()) launch.environment = env;
  if (flags === undefined || !preloads) return start({ env: isNodeItself() ? undefined : env });
  launch.execArgv = process.execArgv;
  launch.source = script.source;
  if (script.url !== undefined) launch.fromUrl = sourceOf(script);
  return startWithFlags(flags, (execArgv) => new Worker(new URL(PRELOADING_ENTRY), { ...options, execArgv }));
}

/** Gives the root its end of a new thread's port for output, and returns the words that all threads share. */
function connectOutput(port: MessagePort): Int32Array {
  if (launched?.supervises) {
    launched.output.port.postMessage(port, [port]);
    return launched.output.words;
  }
  relay ??= new OutputRelay();
  relay.listen(port);
  sendEnvironmentOver(port);
  return relay.words;
}

export function relayOutput(mayWrite: boolean): void {
  relay?.update(mayWrite);
}

/** Under `--watch`, Node passes on the files that a worker has loaded, but only from a worker of the main thread. */
function passOnLoadedFiles(message: unknown): void {
  const { "watch:import": imported, "watch:require": required } = Object(message);
  if (imported ?? required) process.getBuiltinModule("node:worker_threads").parentPort?.postMessage(message);
}

export function startThread(options: ThreadOptions, lifeline?: Lifeline): HostThread {
  const { data, name, supervises = false, onExit } = options;
  const room = reserveThread(options.resourceLimits, supervises ? SUPERVISOR_CODE_RANGE_MIB : undefined);
  const { port1, port2: port } = new (process.getBuiltinModule("node:worker_threads").MessageChannel)();
  const output = { words: connectOutput(port1), writer: ++lastWriter, port };
  const transferList = lifeline === undefined ? [port] : [port, lifeline.port];
  const launch: Launch = {
    millrace: __VERSION__,
    data,
    output,
    supervises,
    counts: sharedCounts(),
    lifeline: lifeline?.port,
  };
  let worker: Worker;
  try {
    worker = createWorker(options, launch, { transferList, name, resourceLimits: room.resourceLimits });
  } catch (error) {
    room.release();
    port.close();
    throw error;
  }
  ours.add(worker);
  let failure: unknown;
  let retired = false;
  afterTestFile(() => {
    retired = true;
    worker.terminate();
  });
  const exited = (exitCode: number): void => {
    room.release();
    if (supervises) relay?.freeLanes();
    else freeLanesOf(output.words, output.writer);
    // The fibers that a finished test file has left behind must not fail in the next one.
    if (!retired) onExit(exitCode, failure);
  };
  worker.on("online", room.release);
  worker.on("error", (error) => {
    failure = error;
  });
  worker.on("exit", (exitCode) => (lifeline ? lifeline.stopped.then(() => exited(exitCode)) : exited(exitCode)));
  if (!supervises && process.env.WATCH_REPORT_DEPENDENCIES) worker.on("message", passOnLoadedFiles);
  return { endpoint: endpointOf(worker), terminate: () => void worker.terminate() };
}

export function onBoot(listener: (data: unknown, creator: Endpoint) => void): void {
  launched = takeLaunch();
  hideEvalGlobals();
  inheritCounts(launched.counts);
  if (launched.environment !== undefined) takeOnEnvironment(launched.environment);
  // The supervisor's streams carry what a thread writes before its script has run.
  redirectOutput(launched.output, !launched.supervises);
  listener(launched.data, endpointOf(process.getBuiltinModule("node:worker_threads").parentPort as MessagePort));
  // The supervisor's first look at the pools takes this worker, as a rule.
  keep(launched.waiting);
}

/** Keeps a worker that was started ahead of time, as one of ours. */
function keep(waiting: Waiting | undefined): void {
  if (waiting === undefined) return;
  ours.add(waiting.worker);
  keepWaiting(waiting);
}

export function prepareSupervisor(name: string): void {
  // A worker of the user's must first pass on its lineage, and flags can be given only with the launch.
  if (!process.getBuiltinModule("node:worker_threads").isMainThread || splitFlags() !== undefined) return;
  keep(passingOnData(() => startSupervisorAhead({ name, env: supervisorEnvironment() })));
}

export function onExit(listener: () => void): void {
  ownExitListeners.add(listener);
  process.off("exit", listener).on("exit", listener);
}

/** It emits the event, in place of calling the listeners, since some libraries replace `process.emit` to hear it. */
export function announceExit(): void {
  const listeners = process.listeners("exit").filter((listener) => !ownExitListeners.has(listener as () => void));
  const forget = (): void => {
    for (const listener of listeners) process.off("exit", listener);
  };
  for (const listener of ownExitListeners) process.off("exit", listener);
  // A listener that calls `process.exit` must not cause the event again.
  process.prependOnceListener("exit", forget);
  process.emit("exit", Number(process.exitCode ?? 0));
}

export function takeBroadcast(line: BroadcastChannel): boolean {
  try {
    return process.getBuiltinModule("node:worker_threads").receiveMessageOnPort(line as never) !== undefined;
  } catch {
    return false; // Node's imitators may take only a port.
  }
}

export function adoptThread(onUnhandledRejection: (reason: unknown) => void): void {
  process.on("unhandledRejection", (reason) => {
    if (process.listenerCount("unhandledRejection") === 1) onUnhandledRejection(reason);
  });
  // Under --unhandled-rejections=strict, a rejection gets that far only if it is first caught as an exception.
  process.on("uncaughtExceptionMonitor", (_error, origin) => {
    if (origin === "unhandledRejection" && process.listenerCount(origin) > 0)
      process.once("uncaughtException", () => {});
  });
  watchUnlistedWork();
}
