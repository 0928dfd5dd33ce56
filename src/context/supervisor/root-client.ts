// The root starts the supervisor when any thread first needs it, and cleans up if the supervisor ever dies.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { settings } from "../../shared/base/settings.js";
import { host } from "../../shared/host/index.js";
import { allThreads, claimSlot, Role, roleOf } from "../../shared/memory/threads.js";
import { raiseLostError } from "../../shared/runtime/notice.js";
import { reap } from "../../shared/runtime/reaper.js";
import { Occasion, type WorkSource } from "../../shared/runtime/role-parts.js";
import { loseAttachments } from "../attachments/attachment-record.js";
import {
  clearSupervisorWanted,
  isSupervisorWanted,
  setSupervisorThread,
  supervisorThread,
} from "../pool/supervisor-requests.js";
import type { BootData } from "./boot-data.js";
import { SupervisorClient } from "./client.js";
import { firstThread, threadName } from "./first-thread.js";
import { reapWorker } from "./worker-exit.js";

/** The build puts the text of the worker bundle here. */
declare const __WORKER_SOURCE__: string;

export class RootClient extends SupervisorClient implements WorkSource {
  readonly expectsWork = false;

  poll(notified: boolean, occasion: Occasion): boolean {
    if (notified) {
      raiseLostError(this.runtime.heap);
      this.startIfWanted();
    }
    host.relayOutput?.(occasion !== Occasion.IN_CALL);
    return false;
  }

  /** A fiber's output is written before its awaiter goes on, which may put the stream's `write` back. */
  mailDelivered(): void {
    host.relayOutput?.(true);
  }

  override startIfWanted(): void {
    if (isSupervisorWanted(this.runtime.heap)) this.connect();
  }

  /** Starts the supervisor, unless it is running. */
  protected override connect(): void {
    const { heap } = this.runtime;
    clearSupervisorWanted(heap);
    if (supervisorThread(heap) !== 0) return;
    const first = firstThread(heap);
    const thread = claimSlot(heap, Role.SUPERVISOR);
    const script = { source: __WORKER_SOURCE__, url: settings.workerUrl };
    const data: BootData = { buffer: heap.buffer, thread, script };
    const onExit = (_exitCode: number | undefined, cause: unknown): void => this.reapSupervisor(thread, cause);
    setSupervisorThread(heap, thread);
    try {
      const options = { id: thread, script, data, name: threadName("supervisor"), supervises: true, onExit };
      this.use(host.startThread({ ...options, firstThread: first }).endpoint);
    } catch (error) {
      this.reapSupervisor(thread, error);
    }
  }

  /** Reaps the supervisor and every pool thread, since those have died with their creator. */
  private reapSupervisor(thread: number, cause: unknown): void {
    const { heap } = this.runtime;
    const why = cause instanceof Error ? `: ${cause.message}` : "";
    const death = new WorkerDiedError(`The thread that starts millrace's workers has failed${why}`, { cause });
    this.port = undefined;
    loseAttachments(heap);
    this.giveUpLost();
    reap(heap, thread, { death });
    for (const member of allThreads(heap)) {
      if (roleOf(heap, member) === Role.POOL) reapWorker(heap, member, { death, started: false, mustBeHeard: true });
    }
    setSupervisorThread(heap, 0);
  }
}
