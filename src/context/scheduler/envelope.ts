// A task and its arguments are copied once, when the task is scheduled, and are not decoded until it runs. They wait in
// a channel of their own, so that the queues and the coordinator handle only a few words.

import { Channel } from "../../channel/channel.js";
import { discardFirst, tryReceive } from "../../channel/ops/receive.js";
import { trySend } from "../../channel/ops/send.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { WaitGroup } from "../../shared/sync/wait-group.js";
import { COUNT_IS_ZERO } from "../../shared/sync/wait-group-record.js";
import { ArgumentAttachments, NO_ATTACHMENTS, withAttachments } from "../fiber/attachments.js";
import type { Task } from "../task/task.js";

export interface EnvelopeContents {
  task: Task;
  arguments: unknown[];
  signal: AbortSignal | undefined;
}

export interface Envelope {
  holder: Channel;
  /** The supervisor keeps its attachments under this id. It is 0 if there are none. */
  attachmentsId: number;
  /** Only an envelope that holds signals has this. It falls to zero when their aborts need no longer be passed on. */
  wanted: WaitGroup | undefined;
}

export function sealEnvelope(contents: EnvelopeContents, transfer: readonly object[] | undefined): Envelope {
  const holder = new Channel(1);
  const attachments = new ArgumentAttachments("", false, transfer);
  const id = holder.heap.newId();
  try {
    trySend(holder, contents, attachments);
    const wanted = attachments.watching ? new WaitGroup(1) : undefined;
    const attachmentsId = attachments.send(holder.runtime, id) ? id : 0;
    if (wanted !== undefined) {
      new ConditionCall(wanted, COUNT_IS_ZERO, true).promise({ ref: false }).then(() => attachments.stopWatching());
    }
    return { holder, attachmentsId, wanted };
  } catch (error) {
    attachments.stopWatching();
    throw error;
  }
}

export async function openEnvelope({ holder, attachmentsId }: Envelope): Promise<EnvelopeContents> {
  const { supervisor } = holder.runtime;
  const options =
    attachmentsId === 0 ? NO_ATTACHMENTS : withAttachments(await supervisor.takeAttachments(attachmentsId));
  return tryReceive(holder, options)?.value as EnvelopeContents;
}

/** Frees an envelope whose task has ended, or will never run. */
export function disposeEnvelope({ holder, attachmentsId, wanted }: Envelope): void {
  if (holder.length > 0) {
    discardFirst(holder);
    if (attachmentsId !== 0) holder.runtime.supervisor.dropAttachments(attachmentsId);
  }
  wanted?.done();
}
