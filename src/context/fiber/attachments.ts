// The parts of a fiber's arguments and result that cannot lie in the heap. Shared buffers and transferables go by way
// of the supervisor. Signals go as in signal-link.ts.

import type { Unpacking } from "../../shared/codec/decode.js";
import type { Packing } from "../../shared/codec/encode.js";
import { Grip } from "../../shared/runtime/pending.js";
import { reportPressure } from "../../shared/runtime/pressure.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { deposit } from "../supervisor/client.js";
import { linkFor, type SignalLink, signalFrom } from "./signal-link.js";

/** The outgoing side. */
export class Luggage implements Packing {
  readonly root: string;
  readonly list: boolean;
  private readonly transfer: readonly object[] | undefined;
  private attachments: object[] | undefined = undefined;
  private releases: (() => void)[] | undefined = undefined;

  constructor(root: string, list: boolean, transfer?: readonly object[]) {
    this.root = root;
    this.list = list;
    this.transfer = transfer;
  }

  /** Whether `release` has anything to do. */
  get linked(): boolean {
    return this.releases !== undefined;
  }

  attach(value: object, tag: string): number {
    if (tag !== "SharedArrayBuffer" && !this.transfer?.includes(value)) return -1;
    this.attachments ??= [];
    const known = this.attachments.indexOf(value);
    return known >= 0 ? known : this.attachments.push(value) - 1;
  }

  /** Sends the attachments off under `id`. False if there are none. */
  dispatch(runtime: Runtime, id: number): boolean {
    if (this.attachments === undefined && !this.transfer?.length) return false;
    deposit(runtime, id, this.attachments ?? [], [...(this.transfer ?? [])] as Transferable[]);
    return true;
  }

  /** Stops passing on aborts. */
  release(): void {
    for (const release of this.releases ?? []) release();
    this.releases = undefined;
  }

  protected untilReleased(release: () => void): void {
    this.releases ??= [];
    this.releases.push(release);
  }
}

/** Arguments may also hold signals. */
export class ArgumentLuggage extends Luggage {
  link(signal: AbortSignal): SignalLink {
    const link = linkFor(signal);
    if (!signal.aborted) this.watch(link[0].runtime, signal, () => {});
    return link;
  }

  /** Calls `listener` if the signal aborts before `release`. Meanwhile, nothing counts as deadlocked. */
  watch(runtime: Runtime, signal: AbortSignal, listener: () => void): void {
    const holder = { grip: Grip.NONE };
    runtime.setGrip(holder, Grip.HOPEFUL);
    const stop = onAbort(signal, () => {
      runtime.setGrip(holder, Grip.NONE);
      listener();
    });
    this.untilReleased(() => {
      stop();
      runtime.setGrip(holder, Grip.NONE);
    });
  }
}

/** The incoming side. */
export function unpacking(attachments: readonly unknown[]): Unpacking {
  for (const item of attachments) if (item instanceof SharedArrayBuffer) reportPressure(item.byteLength);
  return { attachments, signal: signalFrom };
}

/** For attachments that no fiber will get. An open port would keep its other end's thread alive for ever. */
export function closePorts(attachments: readonly unknown[] = []): void {
  for (const item of attachments) if (item instanceof MessagePort) item.close();
}

export const NO_ATTACHMENTS: Unpacking = { attachments: [], signal: signalFrom };
