// The coordinator spawns each task as a fiber on a worker, and that fiber runs this builtin.

import type { Channel } from "../../channel/channel.js";
import { peekFirst } from "../../channel/ops/receive.js";
import { ExecutionContext } from "../context.js";
import { refuseGenerator } from "../fiber/results.js";
import { runNursery } from "../nursery/opener.js";
import { type Loaded, load, type WorkerServices } from "../task/load.js";
import { withStores } from "../task/propagation.js";
import type { Envelope, EnvelopeContents } from "./envelope.js";
import type { TaskRequest, Wiring } from "./protocol.js";
import { TaskContext } from "./scheduler.js";
import { ifRoom, tell } from "./submit.js";

const REMEMBERED_TASKS = 1024;
const loaded = new Map<string, Loaded>();

/** A thread works for only one scheduler, whose coordinator makes a new box for the wiring after each idle spell. */
let unboxed: { box: Channel<Wiring>; wiring: Wiring } | undefined;

/** This is true once a task has brought a shared buffer or a port to this thread, where a module may have kept it. */
let hasAttachments = false;

function unbox(box: Channel<Wiring>): Wiring {
  if (unboxed?.box !== box) {
    unboxed?.box.discard();
    unboxed = { box, wiring: unboxed?.wiring ?? (peekFirst(box) as Wiring) };
  }
  return unboxed.wiring;
}

async function prepare(worker: WorkerServices, envelope: Envelope): Promise<[EnvelopeContents, Loaded] | undefined> {
  hasAttachments ||= envelope.hasAttachments;
  const contents = await envelope.open();
  if (contents === undefined) return undefined;
  const { code } = contents.task;
  const known = loaded.get(code) ?? (await load(code, worker));
  if (loaded.size === REMEMBERED_TASKS) loaded.clear();
  loaded.set(code, known);
  return [contents, known];
}

export async function execute(
  worker: WorkerServices,
  wiringBox: Channel<Wiring>,
  queue: Channel<TaskRequest>,
  number: number,
  envelope: Envelope,
  exclusive: boolean,
): Promise<void> {
  const wiring = unbox(wiringBox);
  // While this task loads, the next must go to another thread, and not be stuck behind this one.
  const prepared = await prepare(worker, envelope).finally(worker.pauseDispatch());
  if (prepared === undefined) return;
  const [contents, { fn, explain }] = prepared;
  if (contents.signal?.aborted) return;
  const { task, arguments: args, signal, stores } = contents;
  const context = new TaskContext(wiring, queue, exclusive ? number : 0);
  const body = async (): Promise<void> => {
    try {
      const result = announce(wiring, number, () => fn(context, ...args, ...Object.values(task.captured ?? {})));
      refuseGenerator(result);
      await result;
    } catch (error) {
      throw explain?.(error) ?? error;
    }
  };
  // The task has a nursery of its own, so that it lasts until its bare spawns have ended, and answers for their errors.
  const run = (): Promise<void> => runNursery(ExecutionContext.current, { signal }, body, { quietAbort: true });
  await (stores === undefined ? run() : withStores(stores, run));
}

/**
 * Calls a task's function, and tells the coordinator once its code has shown itself to be running. Word that was sent
 * before the call would prove nothing, since the thread could lose its core in between.
 */
function announce(wiring: Wiring, task: number, call: () => unknown): unknown {
  const { runtime } = wiring.events;
  if (hasAttachments) tell(wiring, { kind: "entered", task });
  const begun = (): void => {
    runtime.onLook = undefined;
    ifRoom(() => wiring.begun.trySend(task));
  };
  runtime.onLook = begun;
  try {
    return call();
  } finally {
    if (runtime.onLook === begun) begun();
  }
}
