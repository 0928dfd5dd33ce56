// A task and its arguments are copied once, when the task is scheduled, and are not decoded until it runs. They wait in
// an envelope, so that the queues and the coordinator handle only a few words.

import { decode } from "../../shared/codec/decode.js";
import type { Heap } from "../../shared/memory/heap.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { Handle, HeapObject, newObject } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { attachmentsIn } from "../attachments/attachment-record.js";
import { gatherAttachments, NO_ATTACHMENTS } from "../attachments/incoming.js";
import { ArgumentAttachments } from "../attachments/outgoing.js";
import { nameStore, type Stores } from "../task/propagation.js";
import type { Task } from "../task/task.js";
import {
  advanceEnvelope,
  contentsCellOf,
  createEnvelope,
  ENVELOPE_IS_OVER,
  EnvelopeState,
  emptyEnvelope,
  envelopeStateOf,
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
    const { address } = envelope;
    const attachments = new ArgumentAttachments(runtime, "", false, transfer);
    try {
      attachments.encode(contentsCellOf(address), contents);
      if (attachments.watching)
        new Envelope(new HeapObject(runtime, address, false)).watch(attachments, contents, onWithdrawn);
      attachments.send();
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
    return attachmentsIn(this.heap, contentsCellOf(this.address)) !== undefined;
  }

  /** Returns the contents, or `undefined` if the task has been withdrawn. It discards the handle. */
  async open(): Promise<EnvelopeContents | undefined> {
    const { runtime, heap, address } = this;
    try {
      if (!advanceEnvelope(heap, address, EnvelopeState.SEALED, EnvelopeState.OPENED)) return undefined;
      const cell = contentsCellOf(address);
      const options = gatherAttachments(runtime, cell) ?? NO_ATTACHMENTS;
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
