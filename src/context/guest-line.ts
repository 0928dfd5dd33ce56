// The line between the supervisor and a worker of the user's own. Neither made the other, so they share no port, and
// meet on a BroadcastChannel instead. That copies what a port would move.

import type { Endpoint } from "comlink";
import { identityOf } from "../shared/current.js";
import { host } from "../shared/host/index.js";
import type { Heap } from "../shared/memory/heap.js";
import { Seat, seatOf } from "../shared/memory/layout.js";
import { seatedThreads } from "../shared/memory/threads.js";
import { Grip } from "../shared/waiting/parked.js";
import type { Runtime } from "../shared/waiting/runtime.js";
import { callSupervisor } from "./pool.js";

function lineName(heap: Heap, thread: number): string {
  return `millrace ${identityOf(heap)} ${thread} ${heap.words[seatOf(thread) + Seat.GENERATION]}`;
}

function openLine(name: string): BroadcastChannel {
  const line: BroadcastChannel & { unref?(): void } = new BroadcastChannel(name);
  line.unref?.();
  return line;
}

/** The guest's end. What it posts is held back until the supervisor has joined, and says so. */
export function dialSupervisor(runtime: Runtime): Endpoint {
  const { heap } = runtime;
  const line = openLine(lineName(heap, heap.thread));
  const holder = { grip: Grip.NONE };
  const joined = new Promise((resolve) => line.addEventListener("message", resolve, { once: true }));
  runtime.setGrip(holder, Grip.AWAITED);
  joined.then(() => runtime.setGrip(holder, Grip.NONE));
  Atomics.store(heap.words, heap.seat + Seat.WANTS_LINE, 1);
  callSupervisor(heap);
  return {
    postMessage: (message) => void joined.then(() => line.postMessage(message)),
    addEventListener: line.addEventListener.bind(line),
    removeEventListener: line.removeEventListener.bind(line),
  };
}

/** The supervisor's ends. */
export class GuestLines {
  private readonly heap: Heap;
  private readonly serve: (line: Endpoint) => void;
  private readonly lines = new Map<string, BroadcastChannel>();

  constructor(heap: Heap, serve: (line: Endpoint) => void) {
    this.heap = heap;
    this.serve = serve;
  }

  update(): void {
    const { heap, lines } = this;
    const wanted = seatedThreads(heap)
      .filter((thread) => Atomics.load(heap.words, seatOf(thread) + Seat.WANTS_LINE) !== 0)
      .map((thread) => lineName(heap, thread));
    for (const name of wanted.filter((name) => !lines.has(name))) {
      const line = openLine(name);
      lines.set(name, line);
      this.serve(line);
      line.postMessage("joined");
    }
    for (const [name, line] of lines) {
      if (wanted.includes(name)) continue;
      lines.delete(name);
      // Not at once: the guest's last deposit may not have been read yet.
      host.nextTurn(() => host.nextTurn(() => line.close()));
    }
  }
}
