// A runtime needs three things that depend on its thread's role, and that the layers above implement. They are passed
// to its constructor: in src/assembly.ts for the root and for external workers, and in boot.ts for millrace's own
// threads.

import type { KeepAlive } from "./keep-alive.js";
import type { Pending } from "./pending.js";

export interface RoleParts {
  liveness: Liveness;
  workSource: WorkSource;
  supervisor: SupervisorLink;
}

/** Decides when the thread's event loop may run dry, and takes part in finding out whether the program is stuck. */
export interface Liveness {
  /** The poll loop calls this when the thread has been unparked, before it clears the wake word. */
  notified(): void;
  /** Says whether to keep the event loop alive. The poll loop asks before each sleep. */
  holdsLoop(): boolean;
  /** Returns how many milliseconds a call that has been blocking `since` then may sleep. It asks before each sleep. */
  blocked(call: Pending, keepAlive: KeepAlive, since: number): number;
}

/** This says what else the thread is doing while it polls. */
export const enum Occasion {
  /** It has nothing else to do. */
  IDLE,
  /** Its fibers have kept it busy for a whole time slice, and the next chance may be as far off. */
  CROWDED,
  /** It is inside a user's call, so no other user code may run. */
  IN_CALL,
}

/** This is the work, other than mail, that a thread is unparked for. On a pool thread, it is starting fibers. */
export interface WorkSource {
  /**
   * Does the work that is there, and says whether there was any. `notified` is true if the thread has been unparked.
   */
  poll(notified: boolean, occasion: Occasion): boolean;
  /** This is true while more work is likely to come soon, so that it pays to spin. */
  readonly expectsWork: boolean;
  /** Hears that mail has been delivered, in place of a poll, before the callers that it resumes go on. */
  mailDelivered?(): void;
  /** Hears that a fiber of this thread has ended, before the fiber's result is sent. */
  fiberEnding?(): void;
  /** Takes over a call of one of the thread's actors, to start it at a later poll. */
  acceptCall?(record: number): void;
}

/** The supervisor starts threads, and keeps attachments: the parts of a value that cannot lie in the heap. */
export interface SupervisorLink {
  /**
   * Starts the supervisor if it has been asked for and this thread may, so that it starts even if this one blocks next.
   */
  startIfWanted(): void;
  /** Posts a message to the supervisor, and transfers `moved`. If it throws, nothing has been moved. */
  post(message: object, moved: object[]): void;
  /** Gives the items of attachments, which the caller keeps alive until then. */
  fetch(attachments: number[]): Promise<object[]>;
}
