// The control plane: each thread's Comlink line to the supervisor. It carries what shared memory cannot, and is never
// on the path of a message or an ordinary spawn.

import { type Endpoint, type Remote, transfer, wrap } from "comlink";
import { WorkerDiedError } from "../../shared/base/errors.js";
import { settings } from "../../shared/base/settings.js";
import type { WorkerScript } from "../../shared/host/host.js";
import { host } from "../../shared/host/index.js";
import { Header, Role } from "../../shared/memory/layout.js";
import { roleOf, seatedThreads, takeSeat } from "../../shared/memory/threads.js";
import { rootDuty } from "../../shared/runtime/current.js";
import { Grip } from "../../shared/runtime/pending.js";
import { bury } from "../../shared/runtime/reaper.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { dialSupervisor } from "./external-link.js";
import { buryMember } from "./worker-exit.js";

/** What the supervisor offers. */
export interface Depot {
  /** Keeps attachments until they are withdrawn. */
  deposit(id: number, attachments: unknown[], moved: Transferable[]): void;
  /** Waits for the deposit, which comes over another line and may be later. */
  withdraw(id: number): Promise<unknown[]>;
  drop(id: number): void;
}

/** What a new thread is given. */
export interface BootData {
  buffer: SharedArrayBuffer;
  thread: number;
  /** For the supervisor only. */
  script?: WorkerScript;
}

/** The worker bundle, put here by the build. */
declare const __WORKER_SOURCE__: string;

const lines = new WeakMap<Runtime, Remote<Depot>>();

export function connect(runtime: Runtime, supervisor: Endpoint): void {
  lines.set(runtime, wrap<Depot>(supervisor));
}

rootDuty.create = (runtime) => ({
  eager: false,
  perform(rung): boolean {
    if (rung) startSupervisorIfWanted(runtime);
    return false;
  },
});

/** Follows whatever may have asked for a thread, so that it starts even if this one now blocks or computes. */
export function startSupervisorIfWanted(runtime: Runtime): void {
  const { words } = runtime.heap;
  if (words[Header.SUPERVISOR_WANTED] !== 0 && runtime.role === Role.ROOT) startSupervisor(runtime);
}

function startSupervisor(runtime: Runtime): void {
  const { heap } = runtime;
  Atomics.store(heap.words, Header.SUPERVISOR_WANTED, 0);
  if (Atomics.load(heap.words, Header.SUPERVISOR) !== 0) return;
  const thread = takeSeat(heap, Role.SUPERVISOR);
  const script = { source: __WORKER_SOURCE__, url: settings.workerUrl };
  const data: BootData = { buffer: heap.buffer, thread, script };
  const onExit = (_exitCode: number | undefined, cause: unknown): void => {
    // Its threads have died with it.
    const why = cause instanceof Error ? `: ${cause.message}` : "";
    const death = new WorkerDiedError(`The thread that starts millrace's workers has failed${why}`, { cause });
    lines.delete(runtime);
    bury(heap.buffer, thread, { death });
    for (const member of seatedThreads(heap)) {
      if (roleOf(heap, member) === Role.POOL) buryMember(heap, member, { death, started: false, alarming: true });
    }
    Atomics.store(heap.words, Header.SUPERVISOR, 0);
  };
  Atomics.store(heap.words, Header.SUPERVISOR, thread);
  try {
    connect(runtime, host.startThread({ script, data, name: "millrace supervisor", onExit }).endpoint);
  } catch (error) {
    onExit(undefined, error);
  }
}

function depotOf(runtime: Runtime): Remote<Depot> {
  if (!lines.has(runtime) && runtime.role === Role.GUEST) connect(runtime, dialSupervisor(runtime));
  if (!lines.has(runtime)) startSupervisor(runtime);
  const depot = lines.get(runtime);
  if (depot === undefined) throw new WorkerDiedError("The thread that starts millrace's workers could not start");
  return depot;
}

export function deposit(runtime: Runtime, id: number, attachments: unknown[], moved: Transferable[]): void {
  if (runtime.role === Role.GUEST && !moved.every((item) => item instanceof ArrayBuffer)) {
    throw new TypeError(
      "A worker of your own can transfer only ArrayBuffers to a fiber. Spawn it from the main thread.",
    );
  }
  const depot = depotOf(runtime);
  // Comlink would report a bad transfer list too late, as a rejection; this throws now, with nothing moved.
  const copy = structuredClone({ attachments, moved }, { transfer: moved });
  depot.deposit(id, transfer(copy.attachments, copy.moved), copy.moved);
}

export async function withdraw(runtime: Runtime, id: number): Promise<unknown[]> {
  // The line does not hold the event loop, and the probe knows nothing of it.
  const holder = { grip: Grip.NONE };
  runtime.setGrip(holder, Grip.AWAITED | Grip.GUARDED);
  try {
    return await depotOf(runtime).withdraw(id);
  } finally {
    runtime.setGrip(holder, Grip.NONE);
  }
}

export function drop(runtime: Runtime, id: number): void {
  lines.get(runtime)?.drop(id);
}
