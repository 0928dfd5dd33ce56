// These types make the compiler check that the table in src/kinds.ts is complete.

import type { Portable } from "../codec/context.js";
import type { KindOperations } from "../memory/heap.js";
import type { Kind } from "../memory/kind.js";
import type { Handle, HeapObject } from "./handle.js";
import type { Runtime } from "./runtime.js";

/** Threads hold handles to objects of these kinds. A token is an object too, but users hold it as plain data. */
export type HandleKind =
  | Kind.CHANNEL
  | Kind.WAIT_GROUP
  | Kind.ATOMIC
  | Kind.MUTEX
  | Kind.SEMAPHORE
  | Kind.VALUE
  | Kind.MAP
  | Kind.POOL
  | Kind.SCOPE
  | Kind.ENVELOPE
  | Kind.LIST
  | Kind.ACTOR;

export interface HandleKindOperations extends KindOperations {
  /** Makes this thread's handle for an object that exists already. */
  createHandle(object: HeapObject): Handle;
  /** Hears that this thread's handle has been collected. It may make another, if the thread still needs the object. */
  onCollected?(runtime: Runtime, object: number): void;
}

export type KindTable = { readonly [K in Kind]: K extends HandleKind ? HandleKindOperations : KindOperations };

export type PortableTable = { readonly [P in Portable]: { prototype: object } };
