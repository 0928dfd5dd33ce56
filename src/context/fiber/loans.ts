// A shared buffer that is sent again and again need not travel each time. The second time that a thread sends one, it
// lends it to the supervisor, and from then on messages carry only the loan. A receiver fetches the buffer once.
//
// A thread keeps only a few loans, and only while it uses them, because a loan keeps its buffer from being collected.

import { LOAN_LINGER_MS } from "../../shared/base/tuning.js";
import type { HeapReference } from "../../shared/codec/context.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { objectIdOf } from "../../shared/memory/objects.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { createLoan } from "./loan-record.js";

const MOST_LOANS = 64;
/** Beside those of the latest value, a thread keeps loans of no more than this many bytes. */
const MOST_IDLE_BYTES = 64 * 2 ** 20;

/** This is one thread's hold on a loan. */
class Loan implements HeapReference {
  readonly heap: Heap;
  readonly address: number;
  readonly buffer: SharedArrayBuffer;
  readonly pin: PinRecord;
  /** This is the number of the last value that had the buffer in it. */
  lastUse = 0;
  /** The buffer is known to be with the supervisor at the end of this connection. */
  connection: object | undefined = undefined;

  constructor(runtime: Runtime, address: number, buffer: SharedArrayBuffer, fresh: boolean) {
    this.heap = runtime.heap;
    this.address = address;
    this.buffer = buffer;
    this.pin = runtime.handles.pin(this, fresh, false);
  }

  publish(): void {}
}

export type BorrowedBuffers = Map<number, SharedArrayBuffer>;

export class Loans {
  private readonly runtime: Runtime;
  private readonly sentOnce = new WeakSet<SharedArrayBuffer>();
  private readonly byBuffer = new Map<SharedArrayBuffer, Loan>();
  private readonly byAddress = new Map<number, Loan>();
  private uses = 0;
  /** This many values with loans are being encoded. It exceeds one when a getter spawns. */
  private encoding = 0;
  private grown = false;
  private sweeping = false;

  constructor(runtime: Runtime) {
    this.runtime = runtime;
  }

  /** Keeps every loan that `lend` gives alive until `endValue`. */
  beginValue(): void {
    this.encoding++;
    this.uses++;
  }

  /** Returns the loan that stands for a buffer, or undefined if the buffer should travel itself. */
  lend(buffer: SharedArrayBuffer): HeapReference | undefined {
    const { runtime } = this;
    let loan = this.byBuffer.get(buffer);
    if (loan === undefined) {
      if (!this.sentOnce.delete(buffer)) {
        this.sentOnce.add(buffer);
        return undefined;
      }
      loan = this.keep(createLoan(runtime.heap), buffer, true);
    }
    if (loan.connection === undefined || loan.connection !== runtime.supervisor.connection) {
      runtime.supervisor.lend(objectIdOf(runtime.heap, loan.address), loan.address, buffer);
      loan.connection = runtime.supervisor.connection;
    }
    loan.lastUse = this.uses;
    return loan;
  }

  endValue(): void {
    this.encoding--;
    this.trim();
  }

  has(address: number): boolean {
    return this.byAddress.has(address);
  }

  /** Gives the buffers of loans that the caller keeps alive, and at once if this thread has them all. */
  borrow(addresses: number[]): BorrowedBuffers | Promise<BorrowedBuffers> {
    const buffers: BorrowedBuffers = new Map();
    const fetches: Promise<void>[] = [];
    this.uses++;
    for (const address of addresses) {
      const loan = this.byAddress.get(address);
      if (loan === undefined) fetches.push(this.fetch(address, buffers));
      else {
        loan.lastUse = this.uses;
        buffers.set(address, loan.buffer);
      }
    }
    if (fetches.length === 0) return buffers;
    // A failure waits for the other fetches, since the caller then stops keeping their loans alive.
    return Promise.allSettled(fetches)
      .then(() => Promise.all(fetches))
      .then(() => {
        this.trim();
        return buffers;
      });
  }

  private async fetch(address: number, buffers: BorrowedBuffers): Promise<void> {
    const { heap, supervisor } = this.runtime;
    const buffer = await supervisor.borrow(objectIdOf(heap, address));
    reportPressure(buffer.byteLength);
    buffers.set(address, buffer);
    if (this.byAddress.has(address)) return;
    try {
      this.keep(address, buffer, false).connection = supervisor.connection;
    } catch {
      // The heap has no room for the pin, so the buffer will be fetched again next time.
    }
  }

  private keep(address: number, buffer: SharedArrayBuffer, fresh: boolean): Loan {
    const loan = new Loan(this.runtime, address, buffer, fresh);
    loan.lastUse = this.uses;
    this.byBuffer.set(buffer, loan);
    this.byAddress.set(address, loan);
    this.grown = true;
    if (!this.sweeping) this.sweepLater();
    return loan;
  }

  private trim(): void {
    if (!this.grown || this.encoding > 0) return;
    this.grown = false;
    const latestFirst = [...this.byAddress.values()].sort((a, b) => b.lastUse - a.lastUse);
    let idleBytes = 0;
    for (const [index, loan] of latestFirst.entries()) {
      if (loan.lastUse !== this.uses) idleBytes += loan.buffer.byteLength;
      if (index >= MOST_LOANS || idleBytes > MOST_IDLE_BYTES) this.drop(loan);
    }
  }

  private sweepLater(): void {
    const before = this.uses++;
    this.sweeping = true;
    const sweep = (): void => {
      this.sweeping = false;
      for (const loan of this.byAddress.values()) if (loan.lastUse <= before) this.drop(loan);
      if (this.byAddress.size > 0) this.sweepLater();
    };
    host.timer(sweep, LOAN_LINGER_MS, false);
  }

  private drop(loan: Loan): void {
    this.byBuffer.delete(loan.buffer);
    this.byAddress.delete(loan.address);
    this.runtime.handles.unpin(loan.pin);
    reportPressure(loan.buffer.byteLength);
  }
}

const tables = new WeakMap<Runtime, Loans>();

export function loansOf(runtime: Runtime): Loans {
  let loans = tables.get(runtime);
  if (loans === undefined) {
    loans = new Loans(runtime);
    tables.set(runtime, loans);
  }
  return loans;
}
