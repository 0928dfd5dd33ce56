// This is an actor as all threads see it: which thread has its instance, and whether it still takes calls.
//
// A call is a fiber record, which is posted to that thread's mailbox in place of a run queue. So calls keep their
// order, and the thread owns each from then on, and its death fails them all.
//
// Invariants
//   1. While an actor is ALIVE, its host owns its block, so the reaper finds it.
//   2. A call is posted only under the host's mailbox lock, while the actor is ALIVE and that thread still has its
//      slot.

import { dataOnly } from "../../shared/codec/context.js";
import { peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { commitAndUnlockMailboxes, generationOf, lockMailbox, post } from "../../shared/memory/mailbox.js";
import { createObject, destroy, disown, objectIdOf, releaseField, retain } from "../../shared/memory/objects.js";
import { isAccepting } from "../../shared/memory/threads.js";
import { unparkPending } from "../../shared/memory/wake-word.js";
import { storeError } from "../../shared/runtime/notice.js";
import { noteReported } from "../fiber/completion.js";
import { FiberState, setActorOfCall, writeFiberState } from "../fiber/fiber-record.js";

const enum ActorField {
  STATE = 6,
  /** These are the host's id, and the generation of its slot. */
  HOST,
  GENERATION,
  POOL,
  /** This one-word cell holds the name of its class. */
  NAME,
  /** This cell holds the error of its thread's death. */
  DEATH = 12,
  SIZE = 16,
}

export const enum ActorState {
  UNBORN,
  ALIVE,
  DISPOSED,
  DIED,
}

/** Returns an actor that this thread owns, and that has no instance yet. */
export function createActor(heap: Heap, pool: number, name: string): number {
  const actor = createObject(heap, ActorField.SIZE, Kind.ACTOR);
  heap.words[actor + ActorField.POOL] = retain(heap, pool);
  try {
    encode(dataOnly(heap), actor + ActorField.NAME, name);
  } catch (error) {
    destroy(heap, actor);
    throw error;
  }
  return actor;
}

export function emptyActor(heap: Heap, actor: number): void {
  discard(heap, actor + ActorField.NAME);
  discard(heap, actor + ActorField.DEATH);
  releaseField(heap, actor + ActorField.POOL);
}

export function actorStateOf(heap: Heap, actor: number): ActorState {
  return Atomics.load(heap.words, actor + ActorField.STATE);
}

export function actorNameOf(heap: Heap, actor: number): string {
  return peek(dataOnly(heap), actor + ActorField.NAME) as string;
}

export function poolOfActor(heap: Heap, actor: number): number {
  return heap.words[actor + ActorField.POOL];
}

/** Returns a copy of the error of an actor that has DIED. */
export function deathOf(heap: Heap, actor: number): unknown {
  return peek(dataOnly(heap), actor + ActorField.DEATH);
}

/** Makes this thread the actor's host. It must keep a handle to the actor from now on. */
export function becomeHost(heap: Heap, actor: number): void {
  heap.words[actor + ActorField.HOST] = heap.thread;
  heap.words[actor + ActorField.GENERATION] = generationOf(heap, heap.thread);
  heap.writeOwner(actor, heap.thread);
  heap.publish(actor + ActorField.STATE, ActorState.ALIVE);
  heap.commit();
}

/** Refuses all later calls. The host calls it, and those that were posted before are then in its mailbox. */
export function markDisposed(heap: Heap, actor: number): void {
  lockMailbox(heap, heap.thread);
  heap.publish(actor + ActorField.STATE, ActorState.DISPOSED);
  heap.writeOwner(actor, 0);
  commitAndUnlockMailboxes(heap);
}

/** Posts a call that this thread owns. If the actor takes no calls, it returns false, and the record is still ours. */
export function postCall(heap: Heap, actor: number, record: number): boolean {
  const host = heap.words[actor + ActorField.HOST];
  setActorOfCall(heap, record, objectIdOf(heap, actor));
  lockMailbox(heap, host);
  const alive =
    heap.words[actor + ActorField.STATE] === ActorState.ALIVE &&
    heap.words[actor + ActorField.GENERATION] === generationOf(heap, host) &&
    isAccepting(heap, host);
  if (alive) {
    writeFiberState(heap, record, FiberState.QUEUED);
    heap.writeTag(record, Kind.CALL, host);
    post(heap, host, record);
  }
  commitAndUnlockMailboxes(heap);
  unparkPending(heap);
  return alive;
}

/** Keeps the death of an actor's thread for all later callers, who then answer for it. */
export function reclaimActor(heap: Heap, actor: number, death: Error): void {
  if (actorStateOf(heap, actor) === ActorState.ALIVE) {
    discard(heap, actor + ActorField.DEATH);
    storeError(dataOnly(heap), actor + ActorField.DEATH, death);
    Atomics.store(heap.words, actor + ActorField.STATE, ActorState.DIED);
  }
  if (actorStateOf(heap, actor) === ActorState.DIED) noteReported(death);
  disown(heap, actor);
}
