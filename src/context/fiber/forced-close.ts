import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import type { Heap } from "../../shared/memory/heap.js";
import { beginClosing, finishClosing } from "../pool/lifecycle.js";
import { membersOf } from "../pool/membership.js";
import { PoolState } from "../pool/pool-record.js";
import { closeRunQueue } from "../pool/run-queue.js";
import { wakeSupervisor } from "../pool/supervisor-requests.js";
import { failQueued } from "./completion.js";

export function closedByForce(name: string): Error {
  return new WorkerDiedError(`A thread of the context ${quote(name)} was ended by close()`);
}

/**
 * Closes a pool by force. This fails its queued fibers, and the supervisor then ends its threads, which fails the rest.
 */
export function killPool(heap: Heap, pool: number, name: string): void {
  closeRunQueue(heap, pool, true);
  beginClosing(heap, pool, PoolState.KILLED);
  failQueued(heap, pool, closedByForce(name));
  if (membersOf(heap, pool).length > 0) wakeSupervisor(heap);
  finishClosing(heap, pool);
}
