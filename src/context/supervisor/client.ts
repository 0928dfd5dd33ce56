// The control plane is each thread's Comlink connection to the supervisor. It carries only what shared memory cannot,
// and is never on the path of a message or of an ordinary spawn.

import { type Endpoint, type Remote, transfer, wrap } from "comlink";
import { WorkerDiedError } from "../../shared/base/errors.js";
import { host } from "../../shared/host/index.js";
import { guard } from "../../shared/runtime/guard.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import type { SupervisorLink } from "../../shared/runtime/role-parts.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { cloneAndMove } from "../fiber/transfer.js";
import type { AttachmentStore } from "./attachment-store.js";

/**
 * A pool thread is connected from its start. The subclasses, for the other threads, connect when they first need to.
 */
export class SupervisorClient implements SupervisorLink {
  protected readonly runtime: Runtime;
  protected store: Remote<AttachmentStore> | undefined;

  constructor(runtime: Runtime, supervisor?: Endpoint) {
    this.runtime = runtime;
    this.store = supervisor && wrap<AttachmentStore>(supervisor);
  }

  get connection(): object | undefined {
    return this.store;
  }

  startIfWanted(): void {}

  putAttachments(id: number, attachments: unknown[], moved: Transferable[]): void {
    const store = this.connectedStore();
    // Comlink would report a bad transfer list too late, as a rejection. This throws now, with nothing moved.
    const copy = cloneAndMove({ attachments, moved }, moved);
    store.put(id, transfer(copy.attachments, copy.moved), copy.moved);
  }

  takeAttachments(id: number): Promise<unknown[]> {
    return this.ask((store) => store.take(id));
  }

  lend(id: number, address: number, buffer: SharedArrayBuffer): void {
    this.connectedStore().lend(id, address, buffer);
  }

  async borrow(id: number): Promise<SharedArrayBuffer> {
    return (await this.ask((store) => store.borrow(id)))[0] as SharedArrayBuffer;
  }

  private async ask(question: (store: Remote<AttachmentStore>) => Promise<unknown[]>): Promise<unknown[]> {
    // The connection does not hold the event loop, and the quiescence protocol knows nothing of it.
    const release = guard(this.runtime, KeepAlive.AWAITED | KeepAlive.GUARDED);
    try {
      const items = await question(this.connectedStore());
      host.adoptBuffers?.(items);
      return items;
    } finally {
      release();
    }
  }

  dropAttachments(id: number): void {
    this.store?.drop(id);
  }

  /** Sets `store`, if it can. */
  protected connect(): void {}

  private connectedStore(): Remote<AttachmentStore> {
    if (this.store === undefined) this.connect();
    if (this.store === undefined)
      throw new WorkerDiedError("The thread that starts millrace's workers could not start");
    return this.store;
  }
}
