// Running one task, on a worker.

import type { Channel } from "../../channel/channel.js";
import { ExecutionContext } from "../context.js";
import { runnerEvents } from "../fiber/runner.js";
import { supervise } from "../nursery/supervise.js";
import { builtinTask } from "../task/builtin.js";
import { type Loaded, load } from "../task/load.js";
import { type Contents, type Envelope, unseal } from "./envelope.js";
import type { Request, Wiring } from "./protocol.js";
import { tell } from "./submit.js";
import { TaskContext } from "./task-context.js";

const REMEMBERED_TASKS = 1024;
const loaded = new Map<string, Loaded>();

async function prepare(envelope: Envelope): Promise<[Contents, Loaded]> {
  const contents = await unseal(envelope);
  const { code } = contents.task;
  const known = loaded.get(code) ?? (await load(code));
  if (loaded.size === REMEMBERED_TASKS) loaded.clear();
  loaded.set(code, known);
  return [contents, known];
}

export const EXECUTE = builtinTask(
  "execute",
  async (wiring: Wiring, queue: Channel<Request>, number: number, { envelope, exclusive }: Request): Promise<void> => {
    // The next task must go to another thread, and not be stuck behind this one.
    const [{ task, arguments: args, signal }, { fn, explain }] = await prepare(envelope).finally(runnerEvents.pause());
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
      // A nursery of its own, so that the task lasts until its bare spawns have ended, and answers for their errors.
      await supervise(ExecutionContext.current, { signal }, body);
    } catch (error) {
      if (!(signal?.aborted && error === signal.reason)) throw error;
    }
  },
);
