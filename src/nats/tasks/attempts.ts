// The broker counts deliveries, but a task may be delivered and given back without having started. So the starts of a
// task that comes a second time are counted in a stream. A task with no count there is taken to have started once.

import type { TaskQueue } from "./task-queue.js";

export function readStarts(queue: TaskQueue, id: string): Promise<number> {
  const { broker, names } = queue;
  return broker.retry("read a task's attempts", async () => {
    const stored = await broker.manager.streams.getMessage(names.attempts, { last_by_subj: names.attemptSubject(id) });
    const text = stored?.string() ?? "";
    return /^\d{1,15}$/.test(text) ? Number(text) : 1;
  });
}

export async function writeStarts(queue: TaskQueue, id: string, starts: number): Promise<void> {
  await queue.store("count a task's attempts", queue.names.attemptSubject(id), Buffer.from(String(starts)));
}
