// This is the root's side of the output that output.ts describes. It tells the other threads when to send their
// chunks here, writes those, and keeps the root's own writes from landing in the middle of theirs.

import type { MessagePort } from "node:worker_threads";
import { EXIT_OUTPUT_WAIT_MS, OUTPUT_LOCK_WAIT_MS, OUTPUT_RETRY_MS } from "../../base/tuning.js";
import { inJest } from "../jest/realm.js";
import { unfaked } from "../real-clock.js";
import {
  bytesOfChunks,
  createOutputWords,
  type Descriptor,
  freeLanesOf,
  Lane,
  looksQueued,
  type RelayedChunk,
  setDiverted,
  writeAll,
} from "./output.js";
import { afterMicrotasks } from "./ticks.js";

type Stream = typeof process.stdout | typeof process.stderr;
type Chunks = Parameters<typeof bytesOfChunks>[0];
type Done = (error?: Error | null) => void;

const ROOT_WRITER = -1;
const setTimeout = unfaked(process.getBuiltinModule("node:timers"), "setTimeout");

/** This is a lane, with what only the root knows of it. */
class RootLane extends Lane {
  /** These chunks have arrived, and have not been written. */
  chunks: RelayedChunk[] = [];
  /** This many of the root's own writes have not finished. */
  unfinished = 0;
  /** These of them have not begun, because a thread holds the lock and is waiting for a slow reader. */
  deferred: (() => void)[] = [];
}

/** This is one of the root's two streams. */
interface Outlet {
  descriptor: Descriptor;
  stream: Stream;
  lane: RootLane;
  /** This is true if only the stream can write to its file, whether or not `write` is replaced. */
  indirect: boolean;
  /** This is the stream's `write` as of the last look. */
  write: unknown;
  diverted: boolean;
  /** The last write of another thread's chunk has failed. */
  failing: boolean;
  /** This is the proxy among the stream's prototypes, if it has been given one. */
  trap: Trap | undefined;
}

interface Trap {
  proxy: object;
  target: { write?: unknown };
}

export class OutputRelay {
  readonly words = createOutputWords();
  private readonly lanes: RootLane[] = [];
  private readonly outlets: Outlet[];
  private readonly ports = new Set<MessagePort>();
  /** This is true while another thread's chunk is passing through one of the streams. */
  private relaying = false;
  private exiting = false;
  private retrying = false;

  constructor() {
    this.outlets = [this.watch(1, process.stdout), this.watch(2, process.stderr)];
    this.publish();
    process.on("exit", () => {
      this.exiting = true;
      this.flush();
    });
  }

  /** Reads a thread's port from now on. The supervisor's also brings the port of each thread that it starts. */
  listen(port: MessagePort): void {
    this.ports.add(port);
    port.on("message", (message: RelayedChunk | MessagePort) => {
      this.accept(message);
      this.flush();
    });
    port.on("close", () => this.ports.delete(port));
    port.unref();
  }

  /** Frees the locks, once every thread that could hold one has ended. */
  freeLanes(): void {
    for (const lane of this.lanes) freeLanesOf(this.words, lane.holder);
  }

  /** Notices a `write` that has been replaced or put back. If it `mayWrite`, it also writes the chunks that wait. */
  update(mayWrite: boolean): void {
    for (let index = 0; index < 2; index++) {
      const { stream, trap, write } = this.outlets[index];
      // Every spawn comes here, and a look that passes through a proxy is ten times slower than one around it.
      const inherited = Object.getPrototypeOf(stream) === trap?.proxy && !Object.hasOwn(stream, "write");
      if ((inherited ? (trap as Trap).target : stream).write !== write) this.publish();
    }
    if (mayWrite && looksQueued(this.words)) this.flush();
  }

  private publish(): void {
    for (const outlet of this.outlets) {
      outlet.write = outlet.stream.write;
      outlet.diverted = outlet.indirect || isReplaced(outlet.stream);
      setDiverted(this.words, outlet.descriptor, outlet.diverted);
    }
  }

  private watch(descriptor: Descriptor, stream: Stream): Outlet {
    const fresh = new RootLane(this.words, descriptor);
    const lane = this.lanes.find(({ at }) => at === fresh.at) ?? fresh;
    if (lane === fresh) this.lanes.push(lane);
    // A worker's stream leads to its creator. A Windows console takes UTF-16, which only the stream converts to.
    // Under Jest the streams outlive this copy of the package, so they are left as they are.
    const indirect =
      inJest ||
      !process.getBuiltinModule("node:worker_threads").isMainThread ||
      stream.fd !== descriptor ||
      (process.platform === "win32" && stream.isTTY === true);
    const outlet: Outlet = {
      descriptor,
      stream,
      lane,
      indirect,
      write: undefined,
      diverted: false,
      failing: false,
      trap: undefined,
    };
    if (indirect) return outlet;
    outlet.trap = onAssignment(stream, "write", () => this.publish());
    const { _write: write, _writev: writev } = stream;
    stream._write = (chunk, encoding, done) =>
      this.writeOwn(outlet, [{ chunk, encoding }], done, (end) => write.call(stream, chunk, encoding, end));
    if (writev) {
      stream._writev = (chunks, done) => this.writeOwn(outlet, chunks, done, (end) => writev.call(stream, chunks, end));
    }
    if (stream.writableLength > 0) {
      // An earlier write is unfinished, and an empty one ends just after it.
      lane.unfinished++;
      lane.busy = true;
      Object.getPrototypeOf(stream).write.call(stream, "", () => {
        lane.busy = --lane.unfinished > 0;
        this.flush();
      });
    }
    return outlet;
  }

  /** Makes a write of the root's stream under the lock. The lane stays busy for as long as the write is unfinished. */
  private writeOwn(outlet: Outlet, chunks: Chunks, done: Done, write: (end: Done) => void): void {
    const { lane } = outlet;
    if (this.relaying) {
      // What the stream leaves unfinished is lost at a sudden exit, and no chunk of another thread may be.
      lane.lock(ROOT_WRITER, EXIT_OUTPUT_WAIT_MS);
      writeRelayed(outlet, bytesOfChunks(chunks));
      lane.unlock(ROOT_WRITER);
      done();
      return;
    }
    lane.unfinished++;
    const begin = (): void => {
      let returned = false;
      lane.busy = true;
      try {
        write((error) => {
          lane.busy = --lane.unfinished > 0;
          // The waiting chunks go first if they bypass the stream, since `done` may begin its next write.
          if (returned && !outlet.diverted) this.flush();
          done(error);
          if (returned) this.flush();
        });
      } finally {
        returned = true;
        lane.unlock(ROOT_WRITER);
      }
    };
    if (lane.deferred.length === 0 && this.lock(lane)) begin();
    else {
      lane.busy = true;
      lane.deferred.push(begin);
      this.retryLater();
    }
  }

  /** Says whether the root may write now. At exit there is no later, so it may even if it did not get the lock. */
  private lock(lane: Lane, ms = OUTPUT_LOCK_WAIT_MS): boolean {
    return lane.lock(ROOT_WRITER, this.exiting ? EXIT_OUTPUT_WAIT_MS : ms) || this.exiting;
  }

  private retryLater(): void {
    if (this.retrying) return;
    this.retrying = true;
    setTimeout(() => {
      this.retrying = false;
      this.flush();
    }, OUTPUT_RETRY_MS);
  }

  private accept(message: RelayedChunk | MessagePort): void {
    if ("ticket" in message) this.outlets[message.descriptor - 1].lane.chunks.push(message);
    else this.listen(message);
  }

  private collect(): void {
    const { receiveMessageOnPort } = process.getBuiltinModule("node:worker_threads");
    for (const port of this.ports) {
      for (let next = receiveMessageOnPort(port); next !== undefined; next = receiveMessageOnPort(port)) {
        this.accept(next.message);
      }
    }
  }

  private flush(): void {
    if (this.relaying) return;
    this.update(false);
    for (const lane of this.lanes) {
      while (lane.deferred.length > 0 && this.lock(lane, 0)) {
        lane.deferred.shift()?.();
      }
      if (lane.deferred.length > 0) this.retryLater();
      else if ((lane.queued || lane.chunks.length > 0) && (!lane.busy || this.exiting)) this.flushLane(lane);
    }
  }

  /** The lock holds the other threads back while their chunks are written, so that they cannot outrun the reader. */
  private flushLane(lane: RootLane): void {
    if (!this.lock(lane)) {
      this.retryLater();
      return;
    }
    lane.queued = false;
    this.collect();
    const chunks = lane.chunks.splice(0).sort((a, b) => (a.ticket - b.ticket) | 0);
    const direct = chunks.every(({ descriptor }) => !this.outlets[descriptor - 1].diverted);
    if (direct) for (const { descriptor, bytes } of chunks) writeRelayed(this.outlets[descriptor - 1], bytes);
    lane.unlock(ROOT_WRITER);
    if (direct) return;
    this.relaying = true;
    try {
      for (const chunk of chunks) this.writeToStream(chunk);
    } finally {
      this.relaying = false;
    }
  }

  private writeToStream({ descriptor, bytes }: RelayedChunk): void {
    const { stream, indirect } = this.outlets[descriptor - 1];
    const buffered = (): Chunks => (stream as { writableBuffer?: Chunks }).writableBuffer ?? [];
    const before = this.exiting ? buffered().length : 0;
    stream.write(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    // At exit, what waits behind an unfinished write would never get its turn.
    if (this.exiting && !indirect) writeAll(descriptor, bytesOfChunks(buffered().slice(before)));
  }
}

/** Writes other threads' bytes to the descriptor. The first of a run of failures becomes an error of the stream. */
function writeRelayed(outlet: Outlet, bytes: Uint8Array): void {
  const failure = writeAll(outlet.descriptor, bytes);
  // The caller holds the lane's lock, under which no listener may run.
  if (failure !== undefined && !outlet.failing) afterMicrotasks(() => outlet.stream.emit("error", failure.error));
  outlet.failing = failure !== undefined;
}

function isReplaced(stream: Stream): boolean {
  // Bun gives each stream a `write` of its own.
  if ("bun" in process.versions && stream.write.name === "writeFast") return false;
  return stream.write !== process.getBuiltinModule("node:stream").Writable.prototype.write;
}

/**
 * Calls `listener` when an object is first assigned its own `key`. A setter would do the same, but mocking libraries
 * refuse a method that is an accessor, and they do not see a proxy among the prototypes.
 */
function onAssignment(object: object, key: string, listener: () => void): Trap {
  const target = Object.create(Object.getPrototypeOf(object));
  const proxy = new Proxy(target, {
    set(_target, assigned, value, receiver): boolean {
      const accepted = Reflect.set(target, assigned, value, receiver);
      if (assigned === key) listener();
      return accepted;
    },
  });
  Object.setPrototypeOf(object, proxy);
  return { proxy, target };
}
