// The coordinator spawns each task as a fiber on a worker, and that fiber runs this builtin.

import type { Channel } from "../../channel/channel.js";
import { ExecutionContext } from "../context.js";
import { runNursery } from "../nursery/opener.js";
import { type Loaded, load, type WorkerServices } from "../task/load.js";
import { type Envelope, type EnvelopeContents, openEnvelope } from "./envelope.js";
import type { TaskRequest, Wiring } from "./protocol.js";
import { TaskContext } from "./scheduler.js";
import { tell } from "./submit.js";

const REMEMBERED_TASKS = 1024;
const loaded = new Map<string, Loaded>();

async function prepare(worker: WorkerServices, envelope: Envelope): Promise<[EnvelopeContents, Loaded]> {
  const contents = await openEnvelope(envelope);
  const { code } = contents.task;
  const known = loaded.get(code) ?? (await load(code, worker));
  if (loaded.size === REMEMBERED_TASKS) loaded.clear();
  loaded.set(code, known);
  return [contents, known];
}

export async function execute(
  worker: WorkerServices,
  wiring: Wiring,
  queue: Channel<TaskRequest>,
  number: number,
  { envelope, exclusive }: TaskRequest,
): Promise<void> {
  // While this task loads, the next must go to another thread, and not be stuck behind this one.
  const [contents, { fn, explain }] = await prepare(worker, envelope).finally(worker.pauseDispatch());
  const { task, arguments: args, signal } = contents;
  const context = new TaskContext(wiring, queue, exclusive ? number : 0);
  const body = async (): Promise<void> => {
    tell(wiring, { kind: "entered", task: number });
    try {
      const result = fn(context, ...args, ...Object.values(task.captured ?? {}));
      if (result instanceof Promise) tell(wiring, { kind: "yielded", task: number });
      await result;
    } catch (error) {
      throw explain?.(error) ?? error;
    }
  };
  try {
    // The task has a nursery of its own, so that it lasts until its bare spawns have ended, and answers for their
    // errors.
    await runNursery(ExecutionContext.current, { signal }, body);
  } catch (error) {
    if (!(signal?.aborted && error === signal.reason)) throw error;
  }
}
