// A parcel is a message in the making. Its values are copied as they are added, and it goes into the heap later, when it
// is complete and there is room.

import { LimitError } from "../../shared/base/errors.js";
import { Encoder } from "../../shared/codec/encoder.js";
import { blameView } from "../../shared/codec/wide-views.js";
import { putBlock } from "../../shared/memory/cell.js";
import { Kind } from "../../shared/memory/kind.js";
import type { PinRecord } from "../../shared/runtime/handle-table.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import type { OutgoingAttachments } from "../attachments/outgoing.js";

/** An encoder remembers the shapes that it has met, so one is kept for the next parcel. */
let spare: Encoder | undefined;

export class Parcel {
  readonly attachments: OutgoingAttachments;
  /** It has this many values. */
  count = 0;
  private readonly runtime: Runtime;
  private readonly encoder = spare ?? new Encoder();
  /** These keep the objects of its handles alive until the message does. */
  private pins: PinRecord[] | undefined = undefined;

  /** `release` must follow. */
  constructor(runtime: Runtime, attachments: OutgoingAttachments) {
    spare = undefined;
    this.runtime = runtime;
    this.attachments = attachments;
  }

  get bytes(): number {
    return this.encoder.bytes;
  }

  /**
   * Adds a value, which may refer to the objects of earlier ones. After the first, it throws if the parcel would have
   * more than `mostBytes`. Once it has thrown, the parcel has the earlier values alone, and takes no more.
   */
  add(value: unknown, mostBytes = 0): void {
    const { encoder, runtime } = this;
    try {
      if (this.count > 0) encoder.append(value, mostBytes);
      else encoder.walk(runtime, value, this.attachments);
    } catch (error) {
      throw this.blame(error);
    }
    this.count++;
    for (let at = this.pins?.length ?? 0; at < encoder.handles.length; at++) {
      this.pins ??= [];
      this.pins.push(runtime.handles.pin({ address: encoder.handles[at] }, false, false));
    }
  }

  /** Completes it. It throws if its only value is larger than a message may be. */
  seal(): void {
    try {
      this.encoder.seal(this.runtime.heap, this.count > 1);
    } catch (error) {
      throw this.blame(error);
    }
  }

  /** Copies what it would otherwise read only as it is stored, since that is about to wait. */
  detach(): void {
    this.encoder.copyBlobs();
  }

  /** Puts the message in an empty cell. If the heap has no room, it throws `LimitError`, and can be called again. */
  store(cell: number): void {
    const { heap } = this.runtime;
    putBlock(heap, cell, this.encoder.store(heap, Kind.MESSAGE));
  }

  release(): void {
    if (this.pins !== undefined) for (const pin of this.pins) this.runtime.handles.unpin(pin);
    this.attachments.unpin();
    this.encoder.reset();
    spare = this.encoder;
  }

  private blame(error: unknown): unknown {
    const { widestView, bytes } = this.encoder;
    if (error instanceof LimitError) error.message = blameView(error.message, widestView, bytes);
    return error;
  }
}
