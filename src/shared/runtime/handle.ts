// A handle is a thread's JavaScript object for a counted object in the heap. It pins the object until it is collected.

import type { Heap } from "../memory/heap.js";
import { Header, type Kind, Shared } from "../memory/layout.js";
import { createObject, destroy, Pin, pin } from "../memory/objects.js";
import { finalizer } from "./finalizer.js";
import { mirrorHeapUse } from "./pressure.js";
import type { Runtime } from "./runtime.js";

/** @internal Where a new handle points. */
export interface Placement {
  runtime: Runtime;
  address: number;
  /** The object is new, and this thread still owns it. */
  fresh: boolean;
}

/** This thread's handles in one heap. */
class HandleTable {
  readonly runtime: Runtime;
  /** Handles that have travelled, so that one that comes back, or comes twice, is the same object. */
  readonly known = new Map<number, Pick<WeakRef<Handle>, "deref">>();
  readonly finalizer = finalizer<number>((record) => {
    const { heap } = this.runtime;
    const address = heap.words[record + Pin.OBJECT];
    if (this.known.get(address)?.deref() === undefined) this.known.delete(address);
    destroy(heap, record);
  });

  constructor(runtime: Runtime) {
    this.runtime = runtime;
  }
}

const tables = new Map<Heap, HandleTable>();
const makers: ((heap: Heap, address: number) => Handle)[] = [];
let arriving: Placement | undefined;

/** @internal */
export function openHandleTable(runtime: Runtime): void {
  tables.set(runtime.heap, new HandleTable(runtime));
}

/** @internal `make` calls a constructor, which finds the object through `adopted`. */
export function registerHandle(kind: Kind, make: (heap: Heap, address: number) => Handle): void {
  makers[kind] = make;
}

/** @internal In a handle's constructor: the existing object that it is being made for, if any. */
export function adopted(): Placement | undefined {
  const placement = arriving;
  arriving = undefined;
  return placement;
}

/** @internal A new, cleared object. */
export function place(runtime: Runtime, kind: Kind, size: number): Placement {
  return { runtime, address: createObject(runtime.heap, size, kind), fresh: true };
}

/** @internal This thread's handle for an object that the caller keeps alive. */
export function handleAt(heap: Heap, address: number): Handle {
  const table = tables.get(heap) as HandleTable;
  let handle = table.known.get(address)?.deref();
  if (handle === undefined) {
    arriving = { runtime: table.runtime, address, fresh: false };
    handle = makers[heap.kindOf(address)](heap, address);
    handle.publish();
  }
  return handle;
}

/** Something that threads share, and that travels by reference inside any value. */
export abstract class Handle {
  /** @internal */
  readonly runtime: Runtime;
  /** @internal */
  readonly heap: Heap;
  /** @internal */
  readonly address: number;
  private published = false;

  /** @internal */
  constructor({ runtime, address, fresh }: Placement) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.address = address;
    const record = pin(heap, address);
    mirrorHeapUse(heap.words[Header.USED_WORDS] * 4);
    if (fresh) {
      heap.setOwner(address, 0);
      heap.commit();
    }
    (tables.get(heap) as HandleTable).finalizer.register(this, record);
  }

  /** @internal Makes this the handle that `handleAt` gives. */
  publish(): void {
    if (this.published) return;
    this.published = true;
    (tables.get(this.heap) as HandleTable).known.set(this.address, new WeakRef(this));
  }

  /** @internal As `publish`, but cheaper, for a handle that is kept anyway until the function it returns is called. */
  publishBriefly(): () => void {
    const { known } = tables.get(this.heap) as HandleTable;
    this.published = true;
    known.set(this.address, { deref: () => this });
    return () => {
      this.published = false;
      known.delete(this.address);
    };
  }

  /** @internal `toString()` with the object's number, to tell it from its like in a message. */
  label(): string {
    return this.toString().replace("(", `#${this.heap.words[this.address + Shared.ID]}(`);
  }

  /** A one-line summary of its state. */
  abstract toString(): string;

  /** The same as `toString()`. */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}
