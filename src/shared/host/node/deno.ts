// This file makes up for two ways in which Deno's imitation of Node's workers falls short of what the runtime needs.
//
// `terminate()` emits `exit` at once, and interrupts running code only in a worker that holds a Web Lock. So a pool
// thread holds one, and each thread is given a port, which Deno closes when the thread has stopped for certain.
//
// A worker whose event loop runs dry ends with no `beforeExit`. So ours never let it, and ask Deno whether it would.

import { LONGEST_DENO_IDLE_CHECK_MS } from "../../base/tuning.js";
import { Activity } from "../clock.js";
import type { Host } from "../host.js";
import type { HostThread, ThreadOptions } from "../threads.js";
import { startThread } from "./threads.js";

/** This is what we use of Deno's core. It is not a stable interface, but Deno has no stable one for either job. */
interface Core {
  eventLoopHasMoreWork(): boolean;
  isLeakTracingEnabled(): boolean;
  setLeakTracingEnabled(on: boolean): void;
  getAllLeakTraces(): Map<number, unknown>;
  promiseIdSymbol: symbol;
  unrefOpPromise(promise: object): void;
}

const CORE_MEMBERS: (keyof Core)[] = [
  "eventLoopHasMoreWork",
  "isLeakTracingEnabled",
  "setLeakTracingEnabled",
  "getAllLeakTraces",
  "promiseIdSymbol",
  "unrefOpPromise",
];

function findCore(): Core | undefined {
  const { Deno } = globalThis as unknown as { Deno: { internal: symbol } & Record<symbol, { core?: Core }> };
  const core = Deno[Deno.internal]?.core;
  return CORE_MEMBERS.every((member) => core?.[member] !== undefined) ? core : undefined;
}

/** A held lock waits to be stolen, and that wait must not count as work. Only tracing tells us its id. */
function holdLock(core: Core): void {
  const tracing = core.isLeakTracingEnabled();
  const before = new Set(core.getAllLeakTraces().keys());
  core.setLeakTracingEnabled(true);
  navigator.locks?.request("millrace", { mode: "shared" }, () => new Promise(() => {}));
  for (const id of core.getAllLeakTraces().keys()) {
    if (!before.has(id)) core.unrefOpPromise({ [core.promiseIdSymbol]: id });
  }
  core.setLeakTracingEnabled(tracing);
}

function startWatchedThread(options: ThreadOptions): HostThread {
  const { port1, port2: port } = new (process.getBuiltinModule("node:worker_threads").MessageChannel)();
  // A port without a listener for messages never notices that it was closed.
  const stopped = new Promise((resolve) => port1.on("message", () => {}).on("close", resolve));
  port1.unref();
  return startThread(options, { port, stopped });
}

/** Imitates `beforeExit` for one of our own threads, which lives until it is told to end. */
function watchedLoop(node: Host, core: Core | undefined): Pick<Host, "keepAlive" | "onIdle" | "activity"> {
  const anchor = node.keepAlive();
  const listeners: (() => void)[] = [];
  const holders = new Set<unknown>();
  let watching = false;

  const look = (pause: number): void => {
    watching = holders.size === 0;
    if (!watching) return;
    anchor(false);
    // Without Deno's word for it the loop counts as busy, which can miss a verdict but never gives a false one.
    const idle = core?.eventLoopHasMoreWork() === false;
    anchor(true);
    if (idle) for (const listener of listeners) listener();
    node.timer(() => look(Math.min(2 * pause, LONGEST_DENO_IDLE_CHECK_MS)), pause, false);
  };

  anchor(true);
  return {
    onIdle: (listener) => void listeners.push(listener),
    activity(): Activity {
      anchor(false);
      const found = node.activity?.() ?? Activity.UNKNOWN;
      anchor(true);
      // Deno lists no port, watcher, child process or datagram socket.
      return found === Activity.UNKNOWN ? Activity.DOUBTFUL : found;
    },
    keepAlive(): (on: boolean) => void {
      const hold = (on: boolean): void => {
        if (on) holders.add(hold);
        else holders.delete(hold);
        if (on || watching) return;
        watching = true;
        node.timer(() => look(1), 0, false);
      };
      // It starts out off, and its user tells it only of changes.
      hold(false);
      return hold;
    },
  };
}

export function adaptToDeno(node: Host): Host {
  const core = findCore();
  const deno: Host = {
    ...node,
    stopsAtOnce: core !== undefined,
    // In a worker of the user's own, as in a browser, we cannot tell when the event loop is idle.
    onIdle: node.threadId() === 0 ? node.onIdle : undefined,
    startThread: startWatchedThread,
    // Deno can clone more than this, but between workers a CryptoKey arrives empty, and a histogram not at all.
    canPost: (tag) => /^(Blob|File|KeyObject|WebAssembly\.\w+)$/.test(tag),
    onBoot(listener): void {
      Object.assign(deno, watchedLoop(node, core));
      node.onBoot(listener);
    },
    adoptThread(onUnhandledRejection): void {
      node.adoptThread(onUnhandledRejection);
      if (core !== undefined) holdLock(core);
    },
  };
  return deno;
}
