// A new pool thread must see the root's environment of that moment, but it gets a copy of its creator's. So the
// supervisor shares the root's.
//
// To share it, Bun would replace `process.env`, and whoever had kept the old object would no longer see changes. There
// the root sends the supervisor a copy in place of that, whenever it asks for a thread.
//
// Under Jest, a test's `process.env` is not the process's own, so the root sends copies there too. Node refuses some
// `NODE_OPTIONS` in an environment that a worker is given, so the thread takes its copy on after it has started.
//
// The environment data always travels in that way, as environment-data.ts explains.

import type { MessagePort, WorkerOptions } from "node:worker_threads";
import { inJest } from "../jest/realm.js";
import { announceCompiler } from "./compilers.js";
import { type DataUpdate, dataUpdate, notingData, takeOnData } from "./environment-data.js";

type Environment = WorkerOptions["env"];
type Copy = NodeJS.ProcessEnv;

/** The root sends this to the supervisor. */
interface Update {
  variables?: Copy;
  data?: DataUpdate;
}

/** The root has this port to the supervisor. */
let supervisor: MessagePort | undefined;
/** On Bun and under Jest, the supervisor has this copy, which is the latest. */
let latest: Copy | undefined;

export function supervisorEnvironment(): Environment {
  return "bun" in process.versions ? undefined : process.getBuiltinModule("node:worker_threads").SHARE_ENV;
}

/** Calls `start`, which makes the supervisor's worker. */
export function passingOnData<Started>(start: () => Started): Started {
  announceCompiler();
  return notingData(start);
}

export function sendEnvironmentOver(port: MessagePort): void {
  supervisor = port;
  if (inJest) shareEnvironment();
}

export function shareEnvironment(): void {
  if (supervisor === undefined) return;
  if (inJest || "bun" in process.versions) supervisor.postMessage({ variables: { ...process.env } } satisfies Update);
  announceCompiler();
  const data = dataUpdate();
  try {
    if (data !== undefined) supervisor.postMessage({ data } satisfies Update);
  } catch (error) {
    process.emitWarning(
      `New threads get older environment data, since setEnvironmentData was given a value that cannot be copied: ${error}`,
    );
  }
}

/** Makes this thread's environment the same as `wanted`. */
export function takeOnEnvironment(wanted: Copy): void {
  for (const name of Object.keys(process.env)) if (!(name in wanted)) delete process.env[name];
  Object.assign(process.env, wanted);
}

/**
 * Takes on the root's latest data. It returns the environment for a new pool thread, or `undefined` for a copy of the
 * supervisor's own.
 */
export function poolEnvironment(root: MessagePort | undefined): Copy | undefined {
  const { receiveMessageOnPort } = process.getBuiltinModule("node:worker_threads");
  for (let next = root && receiveMessageOnPort(root); next; next = root && receiveMessageOnPort(root)) {
    const { variables = latest, data = [] }: Update = next.message;
    latest = variables;
    takeOnData(data);
  }
  return latest;
}
