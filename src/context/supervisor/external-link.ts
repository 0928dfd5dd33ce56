// Neither the supervisor nor an external worker made the other, so they share no port. They meet on a BroadcastChannel
// instead, which copies what a port would move. The worker sets a flag in its slot to ask the supervisor to join.

import { host } from "../../shared/host/index.js";
import type { Endpoint } from "../../shared/host/threads.js";
import { identityOf } from "../../shared/memory/header.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Slot, slotOf } from "../../shared/memory/layout.js";
import { generationOf } from "../../shared/memory/mailbox.js";
import { pinnedObject } from "../../shared/memory/objects.js";
import { allThreads } from "../../shared/memory/threads.js";
import { unpark } from "../../shared/memory/wake-word.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import type { WorkSource } from "../../shared/runtime/role-parts.js";
import { setHeldBack } from "../attachments/attachment-record.js";
import type { Deposit } from "../attachments/letters.js";
import { cloneAndMove } from "../attachments/transfer.js";
import { wakeSupervisor } from "../pool/supervisor-requests.js";
import { SupervisorClient } from "./client.js";

function linkName(heap: Heap, thread: number): string {
  return `millrace ${identityOf(heap)} ${thread} ${generationOf(heap, thread)}`;
}

function openLink(name: string): BroadcastChannel {
  const link: BroadcastChannel & { unref?(): void } = new BroadcastChannel(name);
  link.unref?.();
  return link;
}

/** This is the external worker's end. What it posts is held back until the supervisor has joined, and says so. */
export class ExternalClient extends SupervisorClient implements WorkSource {
  readonly expectsWork = false;
  /** This looks for the supervisor's greeting, and is set only until that has come. */
  private checkJoined: (() => void) | undefined = undefined;
  /** By these the reaper finds the attachments whose items are held back. */
  private readonly pins: PinRecord[] = [];

  /**
   * A blocked thread gets no events, and may be waiting for the very fiber whose attachments are held back. So it
   * polls.
   */
  poll(notified: boolean): boolean {
    if (!notified) return false;
    this.checkJoined?.();
    this.giveUpLost();
    return false;
  }

  override post(message: object, moved: object[]): void {
    if (!moved.every((item) => item instanceof ArrayBuffer)) {
      throw new TypeError(
        "A worker of your own can transfer only ArrayBuffers to a fiber. Spawn it from the main thread.",
      );
    }
    const port = this.connectedPort();
    const { heap, handles } = this.runtime;
    // The pins come first, since they may fail, and a move cannot be undone.
    for (const address of this.checkJoined === undefined ? [] : (message as Deposit).addresses) {
      this.pins.push(handles.pin({ address }, false, false));
      setHeldBack(heap, address, true);
    }
    port.postMessage(cloneAndMove(message, moved), []);
  }

  protected override connect(): void {
    const { runtime } = this;
    const { heap } = runtime;
    const link = openLink(linkName(heap, heap.thread));
    const holder = { keepAlive: KeepAlive.NONE };
    let heldBack: unknown[] | undefined = [];
    const joined = (): void => {
      for (const message of heldBack ?? []) link.postMessage(message);
      heldBack = this.checkJoined = undefined;
      for (const pin of this.pins.splice(0)) {
        setHeldBack(heap, pinnedObject(heap, pin.block), false);
        runtime.handles.unpin(pin);
      }
      runtime.setKeepAlive(holder, KeepAlive.NONE);
    };
    link.addEventListener("message", joined, { once: true });
    this.checkJoined = () => {
      if (host.takeBroadcast?.(link)) joined();
    };
    runtime.setKeepAlive(holder, KeepAlive.AWAITED);
    Atomics.store(heap.words, heap.slot + Slot.WANTS_LINK, 1);
    wakeSupervisor(heap);
    this.use({
      postMessage: (message) => (heldBack === undefined ? link.postMessage(message) : void heldBack.push(message)),
      addEventListener: link.addEventListener.bind(link),
    });
  }
}

/** These are the supervisor's ends. */
export class ExternalLinks {
  private readonly heap: Heap;
  private readonly serve: (link: Endpoint) => void;
  private readonly links = new Map<string, BroadcastChannel>();

  constructor(heap: Heap, serve: (link: Endpoint) => void) {
    this.heap = heap;
    this.serve = serve;
  }

  /** Returns the link to a worker, which may have asked for that only a moment ago. */
  linkTo(thread: number): Endpoint | undefined {
    this.update();
    return this.links.get(linkName(this.heap, thread));
  }

  /** Joins the workers that have asked for a link, and closes the links of those that have gone. */
  update(): void {
    const { heap, links } = this;
    const workers = allThreads(heap).filter((thread) => Atomics.load(heap.words, slotOf(thread) + Slot.WANTS_LINK));
    const wanted = workers.map((thread) => linkName(heap, thread));
    for (const [index, name] of wanted.entries()) {
      if (links.has(name)) continue;
      const link = openLink(name);
      links.set(name, link);
      this.serve(link);
      link.postMessage("joined");
      unpark(heap, workers[index]);
    }
    for (const [name, link] of links) {
      if (wanted.includes(name)) continue;
      links.delete(name);
      // The link stays open for two more turns, because the worker's last attachments may not have been read yet.
      host.nextTurn(() => host.nextTurn(() => link.close()));
    }
  }
}
