// A task and its arguments, copied once when it is scheduled and not opened until it runs. They wait in a channel of
// their own, so that the queues and the coordinator handle only a few words.

import { Channel } from "../../channel/channel.js";
import { attemptReceive, attemptSend, Effort, takeReceived } from "../../channel/ops/attempt.js";
import { encode } from "../../shared/codec/encode.js";
import { discard } from "../../shared/memory/objects.js";
import { ConditionWait } from "../../shared/runtime/condition.js";
import { currentRuntime } from "../../shared/runtime/current.js";
import { WaitGroup, ZERO } from "../../shared/sync/wait-group.js";
import { ArgumentLuggage, NO_ATTACHMENTS, unpacking } from "../fiber/attachments.js";
import { drop, withdraw } from "../supervisor/client.js";
import type { Task } from "../task/task.js";

export interface Contents {
  task: Task;
  arguments: unknown[];
  signal: AbortSignal | undefined;
}

export interface Envelope {
  holder: Channel;
  /** Under which id its attachments wait at the supervisor, or 0. */
  parcel: number;
  /** If it holds signals: falls to zero when their aborts need no longer be passed on. */
  wanted: WaitGroup | undefined;
}

export function seal(contents: Contents, transfer: readonly object[] | undefined): Envelope {
  const runtime = currentRuntime();
  const { heap } = runtime;
  const holder = new Channel(1);
  const luggage = new ArgumentLuggage("", false, transfer);
  const id = heap.newId();
  try {
    encode(heap, heap.hand, contents, luggage);
    attemptSend(holder, Effort.EXACT);
    const wanted = luggage.linked ? new WaitGroup(1) : undefined;
    const parcel = luggage.dispatch(runtime, id) ? id : 0;
    if (wanted !== undefined)
      new ConditionWait(wanted, ZERO, true).promise({ ref: false }).then(() => luggage.release());
    return { holder, parcel, wanted };
  } catch (error) {
    discard(heap, heap.hand);
    luggage.release();
    throw error;
  }
}

export async function unseal({ holder, parcel }: Envelope): Promise<Contents> {
  const attachments = parcel === 0 ? NO_ATTACHMENTS : unpacking(await withdraw(holder.runtime, parcel));
  attemptReceive(holder, Effort.EXACT);
  return takeReceived(holder, attachments) as Contents;
}

/** For an envelope whose task has ended, or will never run. */
export function dispose({ holder, parcel, wanted }: Envelope): void {
  if (holder.length > 0) {
    attemptReceive(holder, Effort.EXACT);
    discard(holder.heap, holder.heap.hand);
    if (parcel !== 0) drop(holder.runtime, parcel);
  }
  wanted?.done();
}
