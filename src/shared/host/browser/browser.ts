// This is the host for pages and web workers. A browser cannot tell when an event loop has run dry, so there is no
// deadlock verdict here. It has no async context either, so nothing is implicit in a nursery.

import type { Timer } from "../clock.js";
import type { Host } from "../host.js";
import type { Loader } from "../loader.js";
import { compile, importerAt, importModule } from "../loading/browser-modules.js";
import { readerOf, unfaked } from "../real-clock.js";
import { adoptThread, exitThread, onBoot, onExit, startThread } from "./threads.js";

// These are taken now, so that a test's fake timers cannot freeze the runtime.
const setTimeout = unfaked(globalThis, "setTimeout");
const clearTimeout = unfaked(globalThis, "clearTimeout");
const clock = unfaked(globalThis, "performance");
const canBlock = "DedicatedWorkerGlobalScope" in globalThis;
const threadId = canBlock ? 1 + Math.floor(Math.random() * 2 ** 30) : 0;
/** This is well below any engine's limit on the arguments of one call. */
const TEXT_CHUNK = 8192;

const turns: (() => void)[] = [];
let turnChannel: MessageChannel | undefined;

/**
 * Runs `task` on a message to ourselves. Unlike a timer, that is neither held back to 4 ms nor slowed in a hidden tab.
 */
function nextTurn(task: () => void): void {
  if (turnChannel === undefined) {
    turnChannel = new MessageChannel();
    turnChannel.port1.onmessage = () => turns.shift()?.();
  }
  turns.push(task);
  turnChannel.port2.postMessage(0);
}

function unitsAt(bytes: Uint8Array, offset: number, length: number, wide: boolean): Uint8Array | Uint16Array {
  return new (wide ? Uint16Array : Uint8Array)(bytes.buffer as ArrayBuffer, bytes.byteOffset + offset, length);
}

export const SEES_IDLE = false;
export const RUNS_NATS = false;
export const HAS_FILES = false;

export const files = undefined;

export const loader: Loader = { compile, importerAt, importModule };

export const host: Host = {
  cacheLineOffset: 0,
  canBlock,
  stopsAtOnce: false,
  checkSupport(): void {
    if (typeof SharedArrayBuffer !== "function" || globalThis.crossOriginIsolated === false) {
      throw new Error(
        "millrace needs shared memory, which a browser gives only to a cross-origin isolated page. Serve the page " +
          'over HTTPS or from localhost, with the headers "Cross-Origin-Opener-Policy: same-origin" and ' +
          '"Cross-Origin-Embedder-Policy: require-corp".',
      );
    }
    if (typeof Atomics.waitAsync !== "function") {
      throw new Error("millrace needs Atomics.waitAsync, which this browser lacks. Use a newer version of it.");
    }
  },
  cores: () => navigator.hardwareConcurrency || 1,
  environment: () => undefined,
  addressSpaceLeft: () => Number.POSITIVE_INFINITY,
  whyLimitIsIgnored: () => "only Node has such limits",
  warn: (message, code) => nextTurn(() => console.warn("[%s] %s", code, message)),

  now: readerOf(clock),
  timeOrigin: () => clock.timeOrigin,

  // Nothing in a browser runs between the last microtask and the next task.
  afterMicrotasks: nextTurn,
  nextTurn,
  timer(task: () => void, ms: number): Timer {
    const timeout = setTimeout(task, ms);
    return { cancel: () => clearTimeout(timeout) };
  },
  keepAlive: () => () => {},
  asyncStorage: () => undefined,

  startThread,
  onBoot,
  isPreloading: () => false,
  afterPreloads: (task) => task(),
  adoptThread,
  exitThread,
  onExit,
  threadId: () => threadId,
  lineage: () => (threadId === 0 ? [] : [threadId]),
  bindContext: (task) => task,
  inOwnContext: (body) => body(),
  userWorkers: { running: 0, everStarted: false, watch(): void {}, onExit(): void {} },

  urlOfPath: (path) => new URL(path, location.origin).href,

  // TextEncoder and TextDecoder will not do, because they refuse shared memory, replace lone surrogates and know no
  // true Latin-1.
  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void {
    const units = unitsAt(bytes, offset, text.length, wide);
    for (let index = 0; index < text.length; index++) units[index] = text.charCodeAt(index);
  },
  readText(bytes: Uint8Array, offset: number, length: number, wide: boolean): string {
    const units = unitsAt(bytes, offset, length, wide);
    let text = "";
    for (let start = 0; start < length; start += TEXT_CHUNK) {
      text += Reflect.apply(String.fromCharCode, undefined, units.subarray(start, start + TEXT_CHUNK));
    }
    return text;
  },
  copyBytes: (from, to) => to.set(from),
  newArrayBuffer: (length) => new ArrayBuffer(length),
  isBuffer: () => false,
  bufferView: (buffer, offset, length) => new Uint8Array(buffer, offset, length),
};
