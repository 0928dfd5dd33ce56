// On Node, this file starts our threads, and keeps count of the user's.

import type { MessagePort, TransferListItem, Worker } from "node:worker_threads";
import type { Endpoint } from "comlink";
import { FULL_PIPE_RETRY_MS } from "../base/tuning.js";
import type { HostThread, ThreadOptions, UserWorkers, WorkerScript } from "./host.js";

const ours = new WeakSet<Worker>();
const exitListeners: ((hostId: number) => void)[] = [];

export const userWorkers = {
  running: 0,
  everStarted: false,
  watch: () => void process.on("worker", countWorker),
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
  const above = (getEnvironmentData("millrace lineage") ?? []) as number[];
  if (threadId === 0 || above[0] === threadId) return above;
  setEnvironmentData("millrace lineage", [threadId, ...above]);
  return [threadId, ...above];
}

/**
 * Returns a Comlink endpoint that never holds the event loop. It adds only one `message` listener, because adding one
 * undoes `unref`.
 */
function endpointOf(port: Worker | MessagePort): Endpoint {
  const listeners = new Set<EventListener>();
  port.on("message", (data: unknown) => {
    for (const listener of [...listeners]) listener({ data } as MessageEvent);
  });
  port.unref();
  return {
    postMessage: (message, transfer) => port.postMessage(message, transfer as TransferListItem[]),
    addEventListener: (_type, listener) => listeners.add(listener as EventListener),
    removeEventListener: (_type, listener) => listeners.delete(listener as EventListener),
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

export function startThread(options: ThreadOptions, transferList?: TransferListItem[]): HostThread {
  const { script, data, name, resourceLimits, onExit } = options;
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const worker = new Worker(sourceOf(script), { eval: true, workerData: data, transferList, name, resourceLimits });
  ours.add(worker);
  let failure: unknown;
  worker.on("error", (error) => {
    failure = error;
  });
  worker.on("exit", (exitCode) => onExit(exitCode, failure));
  return { endpoint: endpointOf(worker), terminate: () => void worker.terminate() };
}

export function onBoot(listener: (data: unknown, creator: Endpoint) => void): void {
  const { workerData, parentPort } = process.getBuiltinModule("node:worker_threads");
  listener(workerData, endpointOf(parentPort as MessagePort));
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
  // A worker's output normally travels through its creator's event loop, so it is late while that is busy, and is lost
  // at exit.
  for (const [stream, descriptor] of [
    [process.stdout, 1],
    [process.stderr, 2],
  ] as const) {
    stream._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) {
        writeAll(descriptor, typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
      }
      done();
    };
  }
}

function writeAll(descriptor: number, bytes: Uint8Array): void {
  const { writeSync } = process.getBuiltinModule("node:fs");
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(descriptor, bytes, written);
    } catch (error) {
      // Like `console`, give up on a reader that has gone, and wait for one that is only slow.
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_RETRY_MS);
    }
  }
}
