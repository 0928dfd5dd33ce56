// The line between the supervisor and a worker of the user's own. Neither made the other, so they share no port, and
// meet on a BroadcastChannel instead. That copies what a port would move.

import type { Endpoint } from "comlink";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Seat, seatOf } from "../../shared/memory/layout.js";
import { ring, seatedThreads } from "../../shared/memory/threads.js";
import { identityOf } from "../../shared/runtime/current.js";
import { Grip } from "../../shared/runtime/pending.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { callSupervisor } from "../pool/pool-record.js";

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
  let heldBack: unknown[] | undefined = [];
  const joined = (): void => {
    for (const message of heldBack ?? []) line.postMessage(message);
    heldBack = runtime.duty = undefined;
    runtime.setGrip(holder, Grip.NONE);
  };
  line.addEventListener("message", joined, { once: true });
  // A blocked thread gets no events, and may be waiting for the very fiber whose attachments are held back.
  runtime.duty = {
    eager: false,
    perform(rung): boolean {
      if (rung && host.takeBroadcast?.(line)) joined();
      return false;
    },
  };
  runtime.setGrip(holder, Grip.AWAITED);
  Atomics.store(heap.words, heap.seat + Seat.WANTS_LINE, 1);
  callSupervisor(heap);
  return {
    postMessage: (message) => (heldBack === undefined ? line.postMessage(message) : void heldBack.push(message)),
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
    const guests = seatedThreads(heap).filter((thread) => Atomics.load(heap.words, seatOf(thread) + Seat.WANTS_LINE));
    const wanted = guests.map((thread) => lineName(heap, thread));
    for (const [index, name] of wanted.entries()) {
      if (lines.has(name)) continue;
      const line = openLine(name);
      lines.set(name, line);
      this.serve(line);
      line.postMessage("joined");
      ring(heap, guests[index]);
    }
    for (const [name, line] of lines) {
      if (wanted.includes(name)) continue;
      lines.delete(name);
      // Not at once: the guest's last deposit may not have been read yet.
      host.nextTurn(() => host.nextTurn(() => line.close()));
    }
  }
}
