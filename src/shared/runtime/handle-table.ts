// The handle table keeps track of one thread's handles in one heap. It pins each handle's object until the handle has
// been garbage-collected, and it remembers the handles that have travelled, so that one that comes back is the same
// object.

import type { HandleResolver, HeapReference } from "../codec/context.js";
import { carvedWords } from "../memory/arena.js";
import type { Heap } from "../memory/heap.js";
import { createPin, destroy, disown, pinnedObject } from "../memory/objects.js";
import { finalizer } from "./finalizer.js";
import { mirrorHeapUse } from "./pressure.js";

/** The table is told what a handle is, and how to make one, because the classes belong to the layers above. */
export interface HandleClasses {
  isHandle(value: object): value is HeapReference;
  createHandle(address: number): HeapReference;
  portables: readonly object[];
}

export class HandleTable implements HandleResolver {
  readonly isHandle: HandleClasses["isHandle"];
  readonly portables: readonly object[];
  private readonly createHandle: HandleClasses["createHandle"];
  private readonly heap: Heap;
  private readonly known = new Map<number, Pick<WeakRef<HeapReference>, "deref">>();
  private readonly collected = finalizer<number>((pin) => {
    const address = pinnedObject(this.heap, pin);
    if (this.known.get(address)?.deref() === undefined) this.known.delete(address);
    destroy(this.heap, pin);
  });

  constructor(heap: Heap, classes: HandleClasses) {
    this.heap = heap;
    this.isHandle = classes.isHandle;
    this.createHandle = classes.createHandle;
    this.portables = classes.portables;
  }

  handleAt(address: number): HeapReference {
    let handle = this.known.get(address)?.deref();
    if (handle === undefined) {
      handle = this.createHandle(address);
      handle.publish();
    }
    return handle;
  }

  /** Pins a new handle's object. A `fresh` object is still owned by this thread, and from now on lives by its count. */
  pin(handle: HeapReference, fresh: boolean): void {
    const { heap } = this;
    const pin = createPin(heap, handle.address);
    mirrorHeapUse(carvedWords(heap) * 4);
    if (fresh) disown(heap, handle.address);
    this.collected.register(handle, pin);
  }

  /** Makes `handle` the one that `handleAt` gives, for as long as it lives. */
  remember(handle: HeapReference): void {
    this.known.set(handle.address, new WeakRef(handle));
  }

  /** Does the same more cheaply, but keeps the handle alive until `forget`. */
  rememberStrongly(handle: HeapReference): void {
    this.known.set(handle.address, { deref: () => handle });
  }

  forget(handle: HeapReference): void {
    this.known.delete(handle.address);
  }
}
