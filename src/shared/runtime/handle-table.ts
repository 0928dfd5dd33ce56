// The handle table keeps track of one thread's handles in one heap. It pins each handle's object until the handle has
// been garbage-collected, and it remembers the handles that have travelled, so that one that comes back is the same
// object.

import type { HandleResolver, HeapReference } from "../codec/context.js";
import { arenaWordsOf, carvedWords } from "../memory/arena.js";
import type { Heap } from "../memory/heap.js";
import { createPin, destroy, disown, pinnedObject } from "../memory/objects.js";
import { finalizer } from "./finalizer.js";
import { mirrorHeapUse } from "./pressure.js";

/** The table is told what a handle is, and how to make one, because the classes belong to the layers above. */
export interface HandleClasses {
  isHandle(value: object): value is HeapReference;
  createHandle(address: number): HeapReference;
  /** Hears that an object's handle has been collected, while its pin still keeps the object alive. */
  onCollected(address: number): void;
  portables: readonly object[];
}

/** This is the table's record of one pin. It outlives the handle, and so must not refer to that. */
export interface PinRecord {
  /** This is the pin in the heap, or 0 once that has been destroyed. */
  block: number;
  /** The record is at this place in the table's list. */
  index: number;
  /** This is the pin's number among all that this thread has made, or 0 if its handle sees to its own end. */
  readonly serial: number;
}

export class HandleTable implements HandleResolver {
  readonly isHandle: HandleClasses["isHandle"];
  readonly portables: readonly object[];
  pinsSoFar = 0;
  private readonly classes: HandleClasses;
  private readonly heap: Heap;
  private readonly pins: PinRecord[] = [];
  private readonly known = new Map<number, WeakRef<HeapReference> | HeapReference>();
  private readonly collected = finalizer<PinRecord>((pin) => {
    if (pin.block === 0) return;
    const address = pinnedObject(this.heap, pin.block);
    if (this.find(address) === undefined) this.known.delete(address);
    try {
      this.classes.onCollected(address);
    } catch {
      // The object is still needed, and the heap has no room for another pin. This one stays until the thread ends.
      return;
    }
    this.unpin(pin);
  });

  constructor(heap: Heap, classes: HandleClasses) {
    this.heap = heap;
    this.classes = classes;
    this.isHandle = classes.isHandle;
    this.portables = classes.portables;
  }

  private find(address: number): HeapReference | undefined {
    const entry = this.known.get(address);
    return entry instanceof WeakRef ? entry.deref() : entry;
  }

  handleAt(address: number): HeapReference {
    let handle = this.find(address);
    if (handle === undefined) {
      handle = this.classes.createHandle(address);
      handle.publish();
    }
    return handle;
  }

  /**
   * Pins a handle's object: until the handle is garbage-collected if it is `collectable`, and else until `unpin`. A
   * `fresh` object is still owned by this thread, and from now on lives by its count. If this throws, that one is
   * freed.
   */
  pin(handle: { readonly address: number }, fresh: boolean, collectable: boolean): PinRecord {
    const { heap, pins } = this;
    let block: number;
    try {
      block = createPin(heap, handle.address);
    } catch (error) {
      if (fresh) destroy(heap, handle.address);
      throw error;
    }
    const pin = { block, index: pins.length, serial: collectable ? ++this.pinsSoFar : 0 };
    pins.push(pin);
    if (fresh) disown(heap, handle.address);
    if (collectable) this.collected.register(handle, pin);
    mirrorHeapUse(carvedWords(heap) * 4, arenaWordsOf(heap) * 4);
    return pin;
  }

  /** Lets go of an object now. Its handle must not touch the heap again. */
  unpin(pin: PinRecord): void {
    const { block, index } = pin;
    if (block === 0) return;
    pin.block = 0;
    const last = this.pins.pop() as PinRecord;
    if (last !== pin) {
      this.pins[index] = last;
      last.index = index;
    }
    destroy(this.heap, block);
  }

  dropHandlesSince(pinsSoFar: number): void {
    if (pinsSoFar === this.pinsSoFar) return;
    for (const pin of this.pins.filter(({ serial }) => serial > pinsSoFar)) {
      this.known.delete(pinnedObject(this.heap, pin.block));
      this.unpin(pin);
    }
  }

  /** Returns every pin that this thread has in the heap. */
  allPins(): number[] {
    return this.pins.map(({ block }) => block);
  }

  /** Makes `handle` the one that `handleAt` gives, for as long as it lives. */
  remember(handle: HeapReference): void {
    this.known.set(handle.address, new WeakRef(handle));
  }

  /** Does the same more cheaply, but keeps the handle alive until `forget`. */
  rememberStrongly(handle: HeapReference): void {
    this.known.set(handle.address, handle);
  }

  forget(handle: HeapReference): void {
    this.known.delete(handle.address);
  }
}
