// This is the host for Node, and for those that imitate it. Built-in modules are fetched on first use, which keeps the
// import quick and leaves bundlers nothing to resolve.

import type { AsyncStorage, Host, Timer } from "./host.js";
import { compile, importerAt, importModule } from "./node-modules.js";
import { adoptThread, lineage, onBoot, startThread, takeBroadcast, userWorkers } from "./node-threads.js";

// These are taken now, so that a test's fake timers cannot freeze the runtime.
const { setImmediate, setTimeout, setInterval, clearTimeout } = process.getBuiltinModule("node:timers");
const { nextTick } = process;
const resolved = Promise.resolve();
const NATIVE_COPY_BYTES = 512;

let cores = 0;
let timing: { idleTime: number } | undefined;

function bufferOver(bytes: Uint8Array, offset: number, length: number): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset + offset, length);
}

export const host: Host = {
  // glibc puts a 16-byte header before a mapping of its own.
  cacheLineOffset: 48,
  canBlock: true,
  checkSupport(): void {},
  cores(): number {
    cores ||= process.getBuiltinModule("node:os").availableParallelism();
    return cores;
  },
  environment: (name) => process.env[name],

  afterMicrotasks(task: () => void): void {
    // A tick queued from a microtask runs only when the microtask queue is empty.
    resolved.then(() => nextTick(task));
  },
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
    return (on) => void (on ? anchor.ref() : anchor.unref());
  },
  onIdle(listener: () => void): void {
    process.on("beforeExit", listener);
  },
  idleTime(): number {
    timing ??= process.getBuiltinModule("node:perf_hooks").performance.nodeTiming;
    return timing.idleTime;
  },
  bindContext(task: () => void): () => void {
    const resource = new (process.getBuiltinModule("node:async_hooks").AsyncResource)("millrace");
    return () => resource.runInAsyncScope(task);
  },
  asyncStorage<T>(): AsyncStorage<T> {
    return new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)<T>();
  },

  startThread,
  onBoot,
  adoptThread,
  takeBroadcast,
  exitThread: () => process.exit(0),
  onExit: (listener) => void process.on("exit", listener),
  threadId: () => process.getBuiltinModule("node:worker_threads").threadId,
  lineage,
  userWorkers,

  compile,
  importerAt,
  importModule,

  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void {
    bufferOver(bytes, offset, wide ? text.length * 2 : text.length).write(text, wide ? "utf16le" : "latin1");
  },
  readText: (bytes, offset, length, wide) =>
    bufferOver(bytes, offset, wide ? length * 2 : length).toString(wide ? "utf16le" : "latin1"),
  copyBytes(from: Uint8Array, to: Uint8Array): void {
    // `set` copies shared memory a word at a time; `fill` with a pattern as long as the target is one memcpy.
    if (from.length < NATIVE_COPY_BYTES) to.set(from);
    else bufferOver(to, 0, to.length).fill(from);
  },
  newArrayBuffer: (length) =>
    length < NATIVE_COPY_BYTES ? new ArrayBuffer(length) : (Buffer.allocUnsafeSlow(length).buffer as ArrayBuffer),
  isBuffer: (view) => Buffer.isBuffer(view),
  bufferView: (buffer, offset, length) => Buffer.from(buffer, offset, length),
};
