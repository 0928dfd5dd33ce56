// An event loop that does not run dry is held either by work that will end, such as a write, or by something that only
// waits, such as a timer or an open socket. This file tells the two apart, as far as each host lets it.

import type { ChildProcess } from "node:child_process";
import type { Transform, Writable } from "node:stream";
import { Activity } from "../clock.js";
import { isNodeItself } from "./imitators.js";

/** Node lists requests under these names, and everything else that it lists is a timer or a handle. */
const REQUEST = /Req|(Write|Shutdown|Connect|Send|Query)Wrap$/;

/** A stream of zlib has its input here while the thread pool works on it. */
type Compressor = Transform & { _handle?: { buffer?: unknown } };

/** The host lists no request for the work of these streams. */
const unlisted = new Map<WeakRef<Writable>, (stream: never) => boolean>();
const tracked = new WeakSet<Writable>();
let collected: FinalizationRegistry<WeakRef<Writable>> | undefined;

function track<S extends Writable>(stream: S, isWorking: (stream: S) => boolean): void {
  if (tracked.has(stream)) return;
  const reference = new WeakRef<Writable>(stream);
  tracked.add(stream);
  unlisted.set(reference, isWorking);
  collected ??= new FinalizationRegistry((gone) => unlisted.delete(gone));
  collected.register(stream, reference);
}

/** One whose output is full is not at work. It waits for a reader, which may never come. */
function isCompressing(stream: Compressor): boolean {
  return Boolean(stream._handle?.buffer) && stream.readableLength < stream.readableHighWaterMark;
}

function hasUnwritten(stream: Writable): boolean {
  return stream.writableLength > 0 && !stream.writableCorked;
}

/** Begins to note the streams whose work the host does not list. It leaves zlib unloaded, since loading it is slow. */
export function watchUnlistedWork(): void {
  const { Transform, Writable } = process.getBuiltinModule("node:stream");
  const transform = Transform.prototype._write;
  Transform.prototype._write = function (this: Compressor, chunk, encoding, done): void {
    if (this._handle) track(this, isCompressing);
    transform.call(this, chunk, encoding, done);
  };
  if (isNodeItself()) return;
  // Node's imitators do not list the writes of files and sockets either.
  for (const owner of [Writable.prototype, process.getBuiltinModule("node:stream").Duplex.prototype]) {
    for (const name of ["write", "end"] as const) {
      const method = owner[name] as (...args: unknown[]) => never;
      owner[name] = function (this: Writable, ...args: unknown[]): never {
        if ("bytesWritten" in this && !(this instanceof Transform)) track(this, hasUnwritten);
        return method.apply(this, args);
      };
    }
  }
}

/** Bun lists nothing, but keeps from its garbage collector whatever its event loop has use for. */
function activityOnBun(): Activity | undefined {
  const { getProtectedObjects } = process.getBuiltinModule("bun:jsc") as { getProtectedObjects?(): unknown[] };
  const kept = getProtectedObjects?.() ?? [];
  const tagOf = (object: unknown): string => Object.prototype.toString.call(object);
  // Bytes are kept for a request that writes them, as a rule.
  if (kept.some((object) => tagOf(object) === "[object Uint8Array]")) return Activity.UNKNOWN;
  const waits = (object: unknown): boolean =>
    !/Undefined|Object\]|Promise|Function|Array|String|Zlib|Brotli|Zstd/.test(tagOf(object)) &&
    (object as { hasRef?(): boolean }).hasRef?.() !== false;
  return kept.some(waits) ? Activity.WAITING : undefined;
}

/** Returns the objects that hold the event loop. Node's imitators list few of them, or none. */
function activeHandles(): (object | undefined)[] {
  return (process as { _getActiveHandles?(): object[] })._getActiveHandles?.() ?? [];
}

export function awaitChild(listener: () => void): boolean {
  const child = activeHandles().find((handle) => handle !== undefined && "spawnfile" in handle) as
    | ChildProcess
    | undefined;
  child?.off("exit", listener).once("exit", listener);
  return child !== undefined;
}

/** A running worker holds the event loop without being listed, so the caller says whether there is one. */
export function activity(hasWorkers: boolean): Activity {
  const listed = process.getActiveResourcesInfo?.() ?? [];
  if (listed.some((name) => REQUEST.test(name))) return Activity.WORKING;
  for (const [reference, isWorking] of unlisted) {
    const stream = reference.deref();
    if (stream === undefined || stream.destroyed) unlisted.delete(reference);
    else if (isWorking(stream as never)) return Activity.WORKING;
  }
  // A socket keeps what it is given until its handshake is over, and makes no request meanwhile.
  if (activeHandles().some((handle) => handle !== undefined && hasUnwritten(handle as Writable)))
    return Activity.WORKING;
  const onBun = "bun" in process.versions ? activityOnBun() : undefined;
  return onBun ?? (listed.length > 0 || hasWorkers ? Activity.WAITING : Activity.UNKNOWN);
}
