// A new pool thread must see the root's environment of that moment, but it gets a copy of its creator's. So the
// supervisor shares the root's.
//
// To share it, Bun would replace `process.env`, and whoever had kept the old object would no longer see changes. There
// the root sends the supervisor a copy in place of that, whenever it asks for a thread.

import type { MessagePort, WorkerOptions } from "node:worker_threads";

type Environment = WorkerOptions["env"];

/** On Bun, the root has this port to the supervisor. */
let supervisor: MessagePort | undefined;
/** On Bun, the supervisor has this copy, which is the latest. */
let latest: Environment;

export function supervisorEnvironment(): Environment {
  return "bun" in process.versions ? undefined : process.getBuiltinModule("node:worker_threads").SHARE_ENV;
}

export function sendEnvironmentOver(port: MessagePort): void {
  if ("bun" in process.versions) supervisor = port;
}

export function shareEnvironment(): void {
  supervisor?.postMessage({ ...process.env });
}

/** Returns the environment for a new pool thread, or `undefined` for a copy of the supervisor's own. */
export function poolEnvironment(root: MessagePort | undefined): Environment {
  const { receiveMessageOnPort } = process.getBuiltinModule("node:worker_threads");
  for (let next = root && receiveMessageOnPort(root); next; next = root && receiveMessageOnPort(root)) {
    latest = next.message;
  }
  return latest;
}
