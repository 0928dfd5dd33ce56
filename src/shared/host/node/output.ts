// A worker's output normally travels through its creator's event loop, so it is late while that is busy, and is lost at
// exit. A pool thread therefore writes to the process's descriptors itself, one whole chunk at a time, under a lock.
//
// It sends a chunk to the root in place of that, for relay.ts to write, in four cases:
//   1. The stream is DIVERTED: what is written to the root's stream does not simply end up at the descriptor.
//   2. The lane is BUSY: the root has a write of its own that a full pipe has left unfinished.
//   3. Earlier chunks are QUEUED at the root, which this one must not overtake.
//   4. The write has failed. The root then fails in the same way, and its stream emits the error, as for a bare worker.

import type { MessagePort } from "node:worker_threads";
import { FULL_PIPE_RETRY_MS, PATIENCE_STEPS } from "../../base/tuning.js";

export type Descriptor = 1 | 2;

/** This is a chunk on its way to the root. Tickets put the chunks of all threads in order. */
export interface RelayedChunk {
  ticket: number;
  descriptor: Descriptor;
  bytes: Uint8Array;
}

/** A thread gets this from its creator. */
export interface OutputLink {
  words: Int32Array;
  /** The thread holds a lane's lock under this number, which is positive. */
  writer: number;
  port: MessagePort;
}

const enum OutputWord {
  NEXT_TICKET,
  /** This is 1 if the two descriptors lead to one file, and so share the first lane. */
  ONE_LANE,
  /** Each of the two descriptors has a flag here. */
  DIVERTED,
  FIRST_LANE = 4,
  SECOND_LANE = 8,
  SIZE = 12,
}

const enum LaneWord {
  LOCK,
  BUSY,
  QUEUED,
}

/** A lane is a file that output goes to, as all threads see it. */
export class Lane {
  readonly at: number;
  private readonly words: Int32Array;

  constructor(words: Int32Array, descriptor: Descriptor) {
    this.words = words;
    this.at = descriptor === 1 || words[OutputWord.ONE_LANE] === 1 ? OutputWord.FIRST_LANE : OutputWord.SECOND_LANE;
  }

  /** Takes the lock, and returns false in place of that if one holder keeps it for `ms`. */
  lock(writer: number, ms = Number.POSITIVE_INFINITY): boolean {
    for (let steps = 0; ; ) {
      const holder = Atomics.compareExchange(this.words, this.at + LaneWord.LOCK, 0, writer);
      // A thread finds itself the holder if its stack overflowed before it could unlock.
      if (holder === 0 || holder === writer) return true;
      // The time is counted in steps, so that a pause of the whole process uses up only one of them.
      const timedOut = Atomics.wait(this.words, this.at + LaneWord.LOCK, holder, ms / PATIENCE_STEPS) === "timed-out";
      steps = timedOut ? steps + 1 : 0;
      if (steps === PATIENCE_STEPS) return false;
    }
  }

  /** Frees the lock if `writer` holds it. It always wakes the waiters, since a holder may have died before it could. */
  unlock(writer: number): void {
    Atomics.compareExchange(this.words, this.at + LaneWord.LOCK, writer, 0);
    Atomics.notify(this.words, this.at + LaneWord.LOCK);
  }

  get holder(): number {
    return Atomics.load(this.words, this.at + LaneWord.LOCK);
  }

  get busy(): boolean {
    return Atomics.load(this.words, this.at + LaneWord.BUSY) === 1;
  }

  set busy(on: boolean) {
    Atomics.store(this.words, this.at + LaneWord.BUSY, on ? 1 : 0);
  }

  /** A writer posts first and then sets this, and the root clears it first and then looks. */
  get queued(): boolean {
    return Atomics.load(this.words, this.at + LaneWord.QUEUED) === 1;
  }

  set queued(on: boolean) {
    Atomics.store(this.words, this.at + LaneWord.QUEUED, on ? 1 : 0);
  }
}

/** Says whether either lane is `queued`, by plain reads, which may be stale. */
export function looksQueued(words: Int32Array): boolean {
  return (words[OutputWord.FIRST_LANE + LaneWord.QUEUED] | words[OutputWord.SECOND_LANE + LaneWord.QUEUED]) !== 0;
}

function identityOfFile(descriptor: Descriptor): string {
  try {
    const { dev, ino } = process.getBuiltinModule("node:fs").fstatSync(descriptor);
    return `${dev} ${ino}`;
  } catch {
    return `closed ${descriptor}`;
  }
}

export function createOutputWords(): Int32Array {
  const words = new Int32Array(new SharedArrayBuffer(4 * OutputWord.SIZE));
  words[OutputWord.ONE_LANE] = identityOfFile(1) === identityOfFile(2) ? 1 : 0;
  return words;
}

export function setDiverted(words: Int32Array, descriptor: Descriptor, diverted: boolean): void {
  Atomics.store(words, OutputWord.DIVERTED + descriptor - 1, diverted ? 1 : 0);
}

/** Frees the locks of a thread that has stopped for certain. */
export function freeLanesOf(words: Int32Array, writer: number): void {
  for (const descriptor of [1, 2] as const) new Lane(words, descriptor).unlock(writer);
}

/** Takes over this thread's two streams. A thread that may not block sends all of its output to the root. */
export function redirectOutput({ words, writer, port }: OutputLink, mayBlock: boolean): void {
  for (const descriptor of [1, 2] as const) {
    const lane = new Lane(words, descriptor);
    const relay = (bytes: Uint8Array): void => {
      const ticket = Atomics.add(words, OutputWord.NEXT_TICKET, 1);
      // The copy leaves behind the rest of the pool that a small `Buffer` lies in.
      port.postMessage({ ticket, descriptor, bytes: new Uint8Array(bytes) } satisfies RelayedChunk);
      lane.queued = true;
    };
    /** The last write has failed. The root hears only of the first of a run of failures. */
    let failing = false;
    const write = (bytes: Uint8Array): void => {
      lane.lock(writer);
      try {
        if (Atomics.load(words, OutputWord.DIVERTED + descriptor - 1) === 1 || lane.busy || lane.queued) relay(bytes);
        else {
          const failure = writeAll(descriptor, bytes);
          if (failure !== undefined && !failing) relay(failure.rest);
          failing = failure !== undefined;
        }
      } finally {
        lane.unlock(writer);
      }
    };
    (descriptor === 1 ? process.stdout : process.stderr)._writev = (chunks, done) => {
      (mayBlock ? write : relay)(bytesOfChunks(chunks));
      done();
    };
  }
}

export function bytesOfChunks(chunks: { chunk: string | Uint8Array; encoding: BufferEncoding }[]): Uint8Array {
  const parts = chunks.map(({ chunk, encoding }) => (typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk));
  return parts.length === 1 ? parts[0] : Buffer.concat(parts);
}

/** A write has ended with this error, and has left this much unwritten. */
export interface WriteFailure {
  error: Error;
  rest: Uint8Array;
}

/** Writes all the bytes, and waits for a reader that is slow. */
export function writeAll(descriptor: Descriptor, bytes: Uint8Array): WriteFailure | undefined {
  const { writeSync } = process.getBuiltinModule("node:fs");
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(descriptor, bytes, written);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN")
        return { error: error as Error, rest: bytes.subarray(written) };
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_RETRY_MS);
    }
  }
  return undefined;
}
