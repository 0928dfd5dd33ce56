// Attachments are the parts of a fiber's arguments and result that cannot lie in the heap. Shared buffers,
// transferables and the host's own objects, such as a Blob, go by way of the supervisor. Small transferred buffers
// are spared that, and so are the shared ones that loans.ts keeps. Signals go as signal-link.ts describes.

import type { HeapReference } from "../../shared/codec/context.js";
import type { DecodeOptions } from "../../shared/codec/decode.js";
import { type EncodeOptions, encode } from "../../shared/codec/encode.js";
import { arenaWordsOf, carvedWords } from "../../shared/memory/arena.js";
import type { Heap } from "../../shared/memory/heap.js";
import { AbortGuard } from "../../shared/runtime/guard.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { loansIn } from "./loan-record.js";
import { type BorrowedBuffers, loansOf } from "./loans.js";
import { linkFor, type SignalLink, signalFrom } from "./signal-link.js";
import { cloneAndMove } from "./transfer.js";

/** Buffers of up to this size in all are quicker copied through the heap and detached than moved. */
const MOST_COPIED_BYTES = 512 * 1024;
/** They are copied only while they would leave this much of the heap free, since a move must need no room there. */
const LEAST_FREE_SHARE = 7 / 8;
/** A copied buffer takes no more than this beside its contents. */
const BUFFER_OVERHEAD_BYTES = 32;
/** Each loan is fetched by itself, so a value's further shared buffers are quicker sent together. */
const MOST_LOANS_IN_VALUE = 16;

/** Returns how much of the heap the objects in a transfer list should take as copies, or 0 if they should be moved. */
function bytesToCopy(heap: Heap, transfer: readonly object[]): number {
  let bytes = 0;
  for (const item of transfer) {
    // A buffer that is empty may be detached, and the host knows best what to say about that.
    if (!(item instanceof ArrayBuffer) || item.byteLength === 0) return 0;
    bytes += item.byteLength + BUFFER_OVERHEAD_BYTES;
  }
  const free = 1 - (carvedWords(heap) + bytes / 4) / arenaWordsOf(heap);
  return bytes <= MOST_COPIED_BYTES && free >= LEAST_FREE_SHARE ? bytes : 0;
}

/** Encodes a value, and collects its attachments meanwhile. */
export class OutgoingAttachments implements EncodeOptions {
  readonly root: string;
  readonly list: boolean;
  readonly transfer: readonly object[] | undefined;
  readonly copiedBytes: number;
  private readonly runtime: Runtime;
  private attachments: object[] | undefined = undefined;
  private sharedBuffers = 0;

  constructor(runtime: Runtime, root: string, list: boolean, transfer?: readonly object[]) {
    this.runtime = runtime;
    this.root = root;
    this.list = list;
    this.transfer = transfer;
    this.copiedBytes = transfer === undefined ? 0 : bytesToCopy(runtime.heap, transfer);
  }

  encode(cell: number, value: unknown): void {
    try {
      encode(this.runtime, cell, value, this);
    } finally {
      if (this.sharedBuffers > 0) loansOf(this.runtime).endValue();
    }
  }

  /** The encoder calls this once for each object, however often the value mentions it. */
  attach(value: object): number {
    this.attachments ??= [];
    return this.attachments.push(value) - 1;
  }

  lend(buffer: SharedArrayBuffer): HeapReference | undefined {
    const loans = loansOf(this.runtime);
    if (this.sharedBuffers++ === 0) loans.beginValue();
    return this.sharedBuffers <= MOST_LOANS_IN_VALUE ? loans.lend(buffer) : undefined;
  }

  /** Completes the transfer, and leaves the attachments with the supervisor, under `id`. Returns false if none are. */
  send(id: number): boolean {
    if (this.attachments === undefined && !this.transfer?.length) return false;
    const transfer = [...(this.transfer ?? [])] as Transferable[];
    if (this.attachments === undefined && this.copiedBytes > 0) {
      cloneAndMove(undefined, transfer);
      return false;
    }
    this.runtime.supervisor.putAttachments(id, this.attachments ?? [], transfer);
    return true;
  }
}

/** Arguments may also hold signals, which this thread must watch for as long as the fiber lives. */
export class ArgumentAttachments extends OutgoingAttachments {
  private guards: AbortGuard[] | undefined = undefined;

  /** This is true while `stopWatching` has anything to do. */
  get watching(): boolean {
    return this.guards !== undefined;
  }

  link(signal: AbortSignal): SignalLink {
    const link = linkFor(signal);
    if (!signal.aborted) this.watch(link[0].runtime, signal);
    return link;
  }

  /** Calls `listener` if the signal aborts before `stopWatching`. Meanwhile, nothing counts as deadlocked. */
  watch(runtime: Runtime, signal: AbortSignal, listener?: () => void): void {
    const guard = new AbortGuard(runtime, signal, listener);
    // An empty array would make room for seventeen at its first push.
    if (this.guards === undefined) this.guards = [guard];
    else this.guards.push(guard);
  }

  stopWatching(): void {
    for (const guard of this.guards ?? []) guard.stop();
    this.guards = undefined;
  }
}

/** Says whether the value in a cell has a loan whose buffer this thread would have to fetch. */
export function lacksLoans(runtime: Runtime, cell: number): boolean {
  return loansIn(runtime.heap, cell)?.some((loan) => !loansOf(runtime).has(loan)) === true;
}

/**
 * Gives the options that decode the value in a cell, whose attachments lie under `id` unless that is 0. It gives them
 * at once if nothing has to be fetched. The value must stay in the cell until they are given.
 */
export function gatherAttachments(runtime: Runtime, cell: number, id: number): DecodeOptions | Promise<DecodeOptions> {
  const loans = loansIn(runtime.heap, cell);
  if (id === 0 && loans === undefined) return NO_ATTACHMENTS;
  const borrowed = loans && loansOf(runtime).borrow(loans);
  if (id === 0 && !(borrowed instanceof Promise))
    return { attachments: NO_ATTACHMENTS.attachments, borrowed, signal: signalFrom };
  return fetchAttachments(runtime, id, borrowed);
}

async function fetchAttachments(
  runtime: Runtime,
  id: number,
  borrowing: BorrowedBuffers | Promise<BorrowedBuffers> | undefined,
): Promise<DecodeOptions> {
  const borrowed = await borrowing;
  const attachments = id === 0 ? [] : await runtime.supervisor.takeAttachments(id);
  for (const item of attachments) if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
  return { attachments, borrowed, signal: signalFrom };
}

export const NO_ATTACHMENTS: DecodeOptions = { attachments: [], signal: signalFrom };

/**
 * Closes the ports among attachments that no fiber will get. An open port would keep the thread at its other end alive
 * for ever.
 */
export function closePorts(attachments: readonly unknown[] = []): void {
  for (const item of attachments) if (item instanceof MessagePort) item.close();
}
