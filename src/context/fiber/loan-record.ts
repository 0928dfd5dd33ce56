// A loan stands in the heap for a shared buffer that the supervisor keeps. A message carries it as it does a handle, so
// its count says whether any thread may still ask for the buffer.

import { handleAddress, handleCountOf } from "../../shared/codec/message.js";
import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { createObject, objectIdOf } from "../../shared/memory/objects.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { supervisorThread } from "../pool/supervisor-requests.js";

const enum Loan {
  /** This repeats the object's id until the loan is freed. */
  LIVE_ID = 6,
  SIZE,
}

export function createLoan(heap: Heap): number {
  const loan = createObject(heap, Loan.SIZE, Kind.LOAN);
  Atomics.store(heap.words, loan + Loan.LIVE_ID, objectIdOf(heap, loan));
  return loan;
}

export function emptyLoan(heap: Heap, loan: number): void {
  Atomics.store(heap.words, loan + Loan.LIVE_ID, 0);
  const supervisor = supervisorThread(heap);
  if (supervisor !== 0) unpark(heap, supervisor);
}

/**
 * Says whether the loan with this id has been freed. Its block may hold anything by now, and if that looks like the id,
 * the buffer is only kept until a later look.
 */
export function isLoanOver(heap: Heap, loan: number, id: number): boolean {
  return Atomics.load(heap.words, loan + Loan.LIVE_ID) !== id;
}

/** Returns the loans that the value in a cell refers to, if there are any. */
export function loansIn(heap: Heap, cell: number): number[] | undefined {
  const message = cellTag(heap.words, cell);
  let loans: number[] | undefined;
  for (let index = message > 0 ? handleCountOf(heap, message) : 0; index > 0; ) {
    const object = handleAddress(heap, message, --index);
    if (heap.kindOf(object) !== Kind.LOAN) continue;
    loans ??= [];
    loans.push(object);
  }
  return loans;
}
