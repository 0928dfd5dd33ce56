// A task and its arguments are copied once, when the task is scheduled, and are not decoded until it runs. They wait in
// an envelope, so that the queues and the coordinator handle only a few words.

import { decode } from "../../shared/codec/decode.js";
import { holdsBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { Handle, HeapObject, newObject } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { ArgumentAttachments, gatherAttachments } from "../fiber/attachments.js";
import { loansIn } from "../fiber/loan-record.js";
import { nameStore, type Stores } from "../task/propagation.js";
import type { Task } from "../task/task.js";
import {
  advanceEnvelope,
  attachmentsIdOf,
  contentsCellOf,
  createEnvelope,
  ENVELOPE_IS_OVER,
  EnvelopeState,
  emptyEnvelope,
  envelopeStateOf,
  setAttachmentsId,
} from "./envelope-record.js";

export interface EnvelopeContents {
  task: Task;
  arguments: unknown[];
  signal: AbortSignal | undefined;
  /** This is absent if no store is propagated. */
  stores?: Stores;
}

/** Each arrival of an envelope makes a handle of its own, so whoever gets one may discard it when they are done. */
export class Envelope extends Handle {
  /** `onWithdrawn` is called if the signal of the contents aborts before the envelope is opened. */
  static seal(
    runtime: Runtime,
    contents: EnvelopeContents,
    transfer: readonly object[] | undefined,
    onWithdrawn: () => void,
  ): Envelope {
    const envelope = new Envelope(newObject(runtime, createEnvelope));
    const { heap, address } = envelope;
    const attachments = new ArgumentAttachments(runtime, "", false, transfer);
    try {
      attachments.encode(contentsCellOf(address), contents);
      if (attachments.watching)
        new Envelope(new HeapObject(runtime, address, false)).watch(attachments, contents, onWithdrawn);
      const id = heap.newId();
      if (attachments.send(id)) setAttachmentsId(heap, address, id);
      return envelope;
    } catch (error) {
      attachments.stopWatching();
      envelope.finish();
      throw nameStore(error, "stores");
    }
  }

  override publish(): void {}

  get withdrawn(): boolean {
    return isWithdrawn(this.heap, this.address);
  }

  get hasAttachments(): boolean {
    const { heap, address } = this;
    return attachmentsIdOf(heap, address) !== 0 || loansIn(heap, contentsCellOf(address)) !== undefined;
  }

  /** Returns the contents, or `undefined` if the task has been withdrawn. It discards the handle. */
  async open(): Promise<EnvelopeContents | undefined> {
    const { runtime, heap, address } = this;
    try {
      if (!advanceEnvelope(heap, address, EnvelopeState.SEALED, EnvelopeState.OPENED)) return undefined;
      const cell = contentsCellOf(address);
      const options = gatherAttachments(runtime, cell, attachmentsIdOf(heap, address));
      return decode(runtime, cell, options instanceof Promise ? await options : options) as EnvelopeContents;
    } finally {
      this.discard();
    }
  }

  /** Frees the contents of a task that has ended, or will never run, and discards the handle. */
  finish(): void {
    this.end(EnvelopeState.OPENED, EnvelopeState.DONE);
    this.discard();
  }

  private end(latest: EnvelopeState, next: EnvelopeState): boolean {
    const { runtime, heap, address } = this;
    if (!runtime.perform(advanceEnvelope, address, latest, next)) return false;
    if (attachmentsIdOf(heap, address) !== 0 && holdsBlock(heap, contentsCellOf(address))) {
      runtime.supervisor.dropAttachments(attachmentsIdOf(heap, address));
    }
    emptyEnvelope(heap, address);
    return true;
  }

  /** Watches the signals in the contents until the envelope is over, and then discards the handle. */
  private watch(attachments: ArgumentAttachments, { signal }: EnvelopeContents, onWithdrawn: () => void): void {
    new ConditionCall(this, ENVELOPE_IS_OVER, true).watch(() => {
      attachments.stopWatching();
      this.discard();
    });
    if (signal === undefined) return;
    attachments.watch(this.runtime, signal, () => {
      if (this.end(EnvelopeState.SEALED, EnvelopeState.WITHDRAWN)) onWithdrawn();
    });
  }

  toString(): string {
    return "Envelope()";
  }
}

export function isWithdrawn(heap: Heap, envelope: number): boolean {
  return envelopeStateOf(heap, envelope) === EnvelopeState.WITHDRAWN;
}
