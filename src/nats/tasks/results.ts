// A task's result is stored before the task is acknowledged, so that a crash leaves one of the two in the broker.

import type { JsMsg } from "@nats-io/jetstream";
import { BrokerError } from "../base/errors.js";
import { isOutOfSpace } from "../broker/faults.js";
import { encodeValue } from "../format/encode.js";
import type { TaskQueue } from "./task-queue.js";

interface Finished {
  id: string;
  caller: string;
  message: JsMsg;
}

async function store(queue: TaskQueue, { id, caller }: Finished, ok: boolean, value: Buffer): Promise<void> {
  const wrapped = queue.objects.wrap({ kind: "result", id, ok }, value);
  const { data } = wrapped instanceof Promise ? await wrapped : wrapped;
  await queue.store("store a task's result", queue.names.resultSubject(caller), data, id);
}

export function storeResult(queue: TaskQueue, task: Finished, ok: boolean, value: Buffer): Promise<void> {
  // A broker that is full of tasks would stay so for ever. If the result is lost now, the caller's audit says so.
  const makeRoom = async (error: unknown): Promise<void> => {
    if (!isOutOfSpace(error)) throw error;
    await queue.remove(task.message.seq, task.id);
    await store(queue, task, ok, value);
  };
  // If the broker has refused the result, it may yet take the refusal.
  const passOn = (error: unknown): Promise<void> => {
    if (!(error instanceof BrokerError) || error.cause === undefined) throw error;
    return store(queue, task, false, encodeValue(new BrokerError(error.message), ""));
  };
  return store(queue, task, ok, value).catch((error: unknown) => makeRoom(error).catch(passOn));
}
