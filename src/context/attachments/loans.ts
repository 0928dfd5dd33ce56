// A shared buffer that is sent again and again need not travel each time. The second time that a thread sends one, its
// attachment is a loan, which the sender and each receiver remember. Later messages carry only that loan.
//
// A thread keeps only a few loans, and only while it uses them, because a loan keeps its buffer from being collected.

import { LOAN_LINGER_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { isLost } from "./attachment-record.js";

const MOST_LOANS = 64;
/** Beside those of the latest value, a thread keeps loans of no more than this many bytes. */
const MOST_IDLE_BYTES = 64 * 2 ** 20;

/** This is one thread's hold on a loan. */
interface Loan {
  address: number;
  buffer: SharedArrayBuffer;
  pin: PinRecord;
  /** This is the number of the last value that had the buffer in it. */
  lastUse: number;
}

class Loans {
  private readonly runtime: Runtime;
  private readonly sent = new WeakSet<object>();
  private readonly byBuffer = new Map<object, Loan>();
  private readonly byAddress = new Map<number, Loan>();
  private uses = 0;
  private sweeping = false;

  constructor(runtime: Runtime) {
    this.runtime = runtime;
  }

  beginValue(): void {
    this.uses++;
  }

  /** Returns the loan that stands for a buffer, or 0. */
  addressOf(buffer: object): number {
    const loan = this.byBuffer.get(buffer);
    if (loan === undefined || isLost(this.runtime.heap, loan.address)) return 0;
    loan.lastUse = this.uses;
    return loan.address;
  }

  bufferAt(address: number): SharedArrayBuffer | undefined {
    const loan = this.byAddress.get(address);
    if (loan !== undefined) loan.lastUse = this.uses;
    return loan?.buffer;
  }

  /** Notes that a buffer is about to travel, and says whether it has done so before. */
  sendsAgain(buffer: object): boolean {
    return this.sent.has(buffer) || !this.sent.add(buffer);
  }

  /** Remembers a loan that the caller keeps alive. `trim` must follow. */
  keep(address: number, buffer: SharedArrayBuffer): void {
    if (this.byAddress.has(address)) return;
    try {
      const loan = { address, buffer, pin: this.runtime.handles.pin({ address }, false, false), lastUse: this.uses };
      this.byBuffer.set(buffer, loan);
      this.byAddress.set(address, loan);
    } catch {
      // The heap has no room for the pin, so the buffer will travel again next time.
    }
    if (!this.sweeping) this.sweepLater();
  }

  trim(): void {
    const latestFirst = [...this.byAddress.values()].sort((a, b) => b.lastUse - a.lastUse);
    let idleBytes = 0;
    for (const [index, loan] of latestFirst.entries()) {
      if (loan.lastUse !== latestFirst[0].lastUse) idleBytes += loan.buffer.byteLength;
      if (index >= MOST_LOANS || idleBytes > MOST_IDLE_BYTES) this.drop(loan);
    }
  }

  private sweepLater(): void {
    const before = this.uses;
    this.sweeping = true;
    const sweep = (): void => {
      this.sweeping = false;
      for (const loan of this.byAddress.values()) if (loan.lastUse <= before) this.drop(loan);
      if (this.byAddress.size > 0) this.sweepLater();
    };
    host.timer(sweep, LOAN_LINGER_MS, false);
  }

  private drop(loan: Loan): void {
    if (this.byBuffer.get(loan.buffer) === loan) this.byBuffer.delete(loan.buffer);
    this.byAddress.delete(loan.address);
    this.runtime.handles.unpin(loan.pin);
    reportPressure(loan.buffer.byteLength);
  }
}

const tables = new WeakMap<Runtime, Loans>();

export function loansOf(runtime: Runtime): Loans {
  if (!tables.has(runtime)) tables.set(runtime, new Loans(runtime));
  return tables.get(runtime) as Loans;
}
