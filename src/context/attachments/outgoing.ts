// This is the sender's side of attachments, which attachment-record.ts describes. Small transferred buffers are copied
// through the heap in place of that, and signals go as signal-link.ts describes.

import { type EncodeOptions, encode } from "../../shared/codec/encode.js";
import { arenaWordsOf, carvedWords } from "../../shared/memory/arena.js";
import type { Heap } from "../../shared/memory/heap.js";
import { release, retain } from "../../shared/memory/objects.js";
import { AbortGuard } from "../../shared/runtime/guard.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { createAttachment, isLent } from "./attachment-record.js";
import { bytesOutside, closeIfPort, type Deposit } from "./letters.js";
import { loansOf } from "./loans.js";
import { linkFor, type SignalLink } from "./signal-link.js";
import { cloneAndMove } from "./transfer.js";

/** Buffers of up to this size in all are quicker copied through the heap and detached than moved. */
const MOST_COPIED_BYTES = 512 * 1024;
/** They are copied only while they would leave this much of the heap free, since a move must need no room there. */
const LEAST_FREE_SHARE = 7 / 8;
/** A copied buffer takes no more than this beside its contents. */
const BUFFER_OVERHEAD_BYTES = 32;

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
  /** Set this for a value that any number of threads will read. */
  lendsAll = false;
  /** The items that have to travel take this much memory. */
  outsideBytes = 0;
  private readonly runtime: Runtime;
  /** These keep the attachments alive until the message does. */
  private pins: PinRecord[] | undefined = undefined;
  /** This has the items that have to travel. */
  private deposit: Deposit | undefined = undefined;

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
      if (this.pins !== undefined) this.unpin();
    }
  }

  /** Lets go of the attachments, once the message has them or will never be stored. */
  unpin(): void {
    for (const pin of this.pins ?? []) this.runtime.handles.unpin(pin);
  }

  /** The encoder calls this once for each object, however often the value mentions it. */
  attach(item: object, shared: boolean): number {
    const { heap, handles } = this.runtime;
    const loans = loansOf(this.runtime);
    if (this.pins === undefined) loans.beginValue();
    const loan = loans.addressOf(item);
    const address = loan || createAttachment(heap, this.lendsAll || (shared && loans.sendsAgain(item)));
    this.pins ??= [];
    this.pins.push(handles.pin({ address }, loan === 0, false));
    if (loan !== 0) return loan;
    this.deposit ??= { millrace: "deposit", addresses: [], items: [], moved: [...(this.transfer ?? [])] };
    this.deposit.addresses.push(address);
    this.deposit.items.push(item);
    this.outsideBytes += bytesOutside(item);
    return address;
  }

  /** Completes the transfer, and sends the items. The value is still in its cell. If it throws, nothing has been moved. */
  send(): void {
    const { runtime, deposit, transfer } = this;
    if (deposit === undefined) {
      // The value has no use for what is moved here.
      if (transfer?.length) cloneAndMove(this.copiedBytes ? [] : transfer, [...transfer]).forEach(closeIfPort);
      return;
    }
    const { heap } = runtime;
    const { addresses, items, moved } = deposit;
    for (const address of addresses) retain(heap, address);
    try {
      runtime.supervisor.post(deposit, moved);
    } catch (error) {
      for (const address of addresses) release(heap, address);
      throw error;
    }
    const loans = loansOf(runtime);
    for (const [index, address] of addresses.entries()) {
      const item = items[index];
      if (!(item instanceof SharedArrayBuffer)) continue;
      if (isLent(heap, address)) loans.keep(address, item);
      else reportPressure(item.byteLength);
    }
    loans.trim();
  }
}

/** Arguments may also hold signals, which this thread must watch for as long as their fiber or context lives. */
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
