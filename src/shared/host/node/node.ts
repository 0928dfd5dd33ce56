// This is the host for Node, and for those that imitate it. Built-in modules are fetched on first use, which keeps the
// import quick and leaves bundlers nothing to resolve.

import type { AsyncStorage, Timer } from "../clock.js";
import type { Host } from "../host.js";
import { adoptBuffers, afterTestFile, inJest } from "../jest/realm.js";
import { readerOf, unfaked } from "../real-clock.js";
import { addressSpaceLeft } from "./address-space.js";
import { bufferOver, copyBytes, newArrayBuffer } from "./buffers.js";
import { shareEnvironment } from "./environment.js";
import { isNodeItself } from "./imitators.js";
import { afterPreloads, bootFromPreload, isPreloading } from "./launch.js";
import { whyLimitIsIgnored } from "./limits.js";
import { urlOfPath } from "./paths.js";
import {
  adoptThread,
  announceExit,
  lineage,
  onBoot,
  onExit,
  prepareSupervisor,
  relayOutput,
  startThread,
  takeBroadcast,
  userWorkers,
} from "./threads.js";
import { afterMicrotasks } from "./ticks.js";
import { isCollection } from "./types.js";
import { activity, awaitChild } from "./work.js";

// These are taken now, so that a test's fake timers cannot freeze the runtime.
const timers = process.getBuiltinModule("node:timers");
const setImmediate = unfaked(timers, "setImmediate");
const setTimeout = unfaked(timers, "setTimeout");
const setInterval = unfaked(timers, "setInterval");
const clearTimeout = unfaked(timers, "clearTimeout");

let cores = 0;
let Resource: typeof import("node:async_hooks").AsyncResource | undefined;
let readClock: (() => number) | undefined;
let timing: import("node:perf_hooks").PerformanceNodeTiming | undefined;

function loopTiming(): NonNullable<typeof timing> {
  timing ??= process.getBuiltinModule("node:perf_hooks").performance.nodeTiming;
  return timing;
}

function newResource(): import("node:async_hooks").AsyncResource {
  Resource ??= class extends process.getBuiltinModule("node:async_hooks").AsyncResource {
    /** A search for open handles, such as Jest's, reports every resource that does not deny holding the event loop. */
    hasRef(): boolean {
      return false;
    }
  };
  return new Resource("millrace");
}

export const host: Host = {
  // glibc puts a 16-byte header before a mapping of its own.
  cacheLineOffset: 48,
  canBlock: true,
  stopsAtOnce: true,
  checkSupport(): void {},
  cores(): number {
    cores ||= process.getBuiltinModule("node:os").availableParallelism();
    return cores;
  },
  environment: (name) => process.env[name],
  addressSpaceLeft,
  whyLimitIsIgnored,
  warn: (message, code) => process.emitWarning(message, { code }),

  now(): number {
    readClock ??= readerOf(process.getBuiltinModule("node:perf_hooks").performance);
    return readClock();
  },
  timeOrigin: () => process.getBuiltinModule("node:perf_hooks").performance.timeOrigin,

  afterMicrotasks,
  nextTurn(task: () => void): void {
    setImmediate(task);
  },
  timer(task: () => void, ms: number, holds: boolean): Timer {
    const timeout = setTimeout(task, Math.max(ms, 0));
    if (!holds) timeout.unref();
    return { cancel: () => clearTimeout(timeout) };
  },
  keepAlive(): (on: boolean) => void {
    const anchor = setInterval(() => {}, 2 ** 31 - 1).unref();
    afterTestFile(() => clearTimeout(anchor));
    return (on) => void (on ? anchor.ref() : anchor.unref());
  },
  onIdle(listener: () => void): void {
    process.on("beforeExit", listener);
  },
  activity: () => activity(userWorkers.running > 0),
  awaitChild,
  idleTime: () => loopTiming().idleTime,
  ...(isNodeItself() && { eventCount: () => loopTiming().uvMetricsInfo.events }),
  bindContext(task: () => void): () => void {
    const resource = newResource();
    return () => resource.runInAsyncScope(task);
  },
  inOwnContext<R>(body: () => R): R {
    return newResource().runInAsyncScope(body);
  },
  asyncStorage<T>(): AsyncStorage<T> {
    return new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)<T>();
  },

  startThread,
  prepareSupervisor,
  shareEnvironment,
  onBoot,
  bootFromPreload,
  isPreloading,
  afterPreloads,
  adoptThread,
  relayOutput,
  takeBroadcast,
  exitThread: () => process.exit(0),
  onExit,
  announceExit,
  threadId: () => process.getBuiltinModule("node:worker_threads").threadId,
  lineage,
  userWorkers,

  urlOfPath,
  spareErrorClass: () => process.getBuiltinModule("node:vm").runInNewContext("Error"),
  ...(inJest && { adoptBuffers }),

  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void {
    bufferOver(bytes, offset, wide ? text.length * 2 : text.length).write(text, wide ? "utf16le" : "latin1");
  },
  readText: (bytes, offset, length, wide) =>
    bufferOver(bytes, offset, wide ? length * 2 : length).toString(wide ? "utf16le" : "latin1"),
  ...(isNodeItself() && {
    packStrings: (strings) => process.getBuiltinModule("node:v8").serialize(strings),
    unpackStrings: (bytes) => process.getBuiltinModule("node:v8").deserialize(bytes),
  }),
  generate(parameter: string, expression: string): ((argument: never) => unknown) | undefined {
    try {
      return new Function(parameter, `return ${expression};`) as (argument: never) => unknown;
    } catch {
      return undefined;
    }
  },
  copyBytes,
  newArrayBuffer,
  isCollection,
  isBuffer: (view) => Buffer.isBuffer(view),
  bufferView: (buffer, offset, length) => Buffer.from(buffer, offset, length),
};
