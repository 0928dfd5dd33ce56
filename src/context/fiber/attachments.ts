// Attachments are the parts of a fiber's arguments and result that cannot lie in the heap. Shared buffers,
// transferables and the host's own objects, such as a Blob, go by way of the supervisor. Signals go as signal-link.ts
// describes.

import type { DecodeOptions } from "../../shared/codec/decode.js";
import type { EncodeOptions } from "../../shared/codec/encode.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { linkFor, type SignalLink, signalFrom } from "./signal-link.js";

/** Collects the attachments of a value while that is being encoded. */
export class OutgoingAttachments implements EncodeOptions {
  readonly root: string;
  readonly list: boolean;
  readonly transfer: readonly object[] | undefined;
  private attachments: object[] | undefined = undefined;

  constructor(root: string, list: boolean, transfer?: readonly object[]) {
    this.root = root;
    this.list = list;
    this.transfer = transfer;
  }

  /** The encoder calls this once for each object, however often the value mentions it. */
  attach(value: object): number {
    this.attachments ??= [];
    return this.attachments.push(value) - 1;
  }

  /** Leaves the attachments with the supervisor, under `id`. Returns false if there are none. */
  send(runtime: Runtime, id: number): boolean {
    if (this.attachments === undefined && !this.transfer?.length) return false;
    runtime.supervisor.putAttachments(id, this.attachments ?? [], [...(this.transfer ?? [])] as Transferable[]);
    return true;
  }
}

/** Arguments may also hold signals, which this thread must watch for as long as the fiber lives. */
export class ArgumentAttachments extends OutgoingAttachments {
  private stops: (() => void)[] | undefined = undefined;

  /** This is true while `stopWatching` has anything to do. */
  get watching(): boolean {
    return this.stops !== undefined;
  }

  link(signal: AbortSignal): SignalLink {
    const link = linkFor(signal);
    if (!signal.aborted) this.watch(link[0].runtime, signal, () => {});
    return link;
  }

  /** Calls `listener` if the signal aborts before `stopWatching`. Meanwhile, nothing counts as deadlocked. */
  watch(runtime: Runtime, signal: AbortSignal, listener: () => void): void {
    const holder = { keepAlive: KeepAlive.NONE };
    runtime.setKeepAlive(holder, KeepAlive.UNREF_GUARDED);
    const stop = onAbort(signal, () => {
      runtime.setKeepAlive(holder, KeepAlive.NONE);
      listener();
    });
    this.stops ??= [];
    this.stops.push(() => {
      stop();
      runtime.setKeepAlive(holder, KeepAlive.NONE);
    });
  }

  stopWatching(): void {
    for (const stop of this.stops ?? []) stop();
    this.stops = undefined;
  }
}

/** Returns the options that decode a value with the attachments that have arrived for it. */
export function withAttachments(attachments: readonly unknown[]): DecodeOptions {
  for (const item of attachments) if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
  return { attachments, signal: signalFrom };
}

export const NO_ATTACHMENTS: DecodeOptions = { attachments: [], signal: signalFrom };

/**
 * Closes the ports among attachments that no fiber will get. An open port would keep the thread at its other end alive
 * for ever.
 */
export function closePorts(attachments: readonly unknown[] = []): void {
  for (const item of attachments) if (item instanceof MessagePort) item.close();
}
