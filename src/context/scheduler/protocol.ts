// A scheduler's callers, its coordinator and its tasks share these structures. They hold only handles and plain data,
// so they can travel.

import type { Channel } from "../../channel/channel.js";
import type { Atomic } from "../../shared/sync/atomic.js";
import type { ExecutionContext } from "../context.js";
import type { Nursery } from "../nursery/nursery.js";
import type { Envelope } from "./envelope.js";
import type { ProgressBoard } from "./progress.js";

/** This is a task that has been scheduled. */
export interface TaskRequest {
  envelope: Envelope;
  exclusive: boolean;
  name: string | undefined;
  /**
   * This many tasks had been accepted from outside by then. For a task of the root level, that gives its place among
   * them.
   */
  after: number;
}

/** The coordinator is told these things. `task` is the number that it gave the task. */
export type CoordinatorEvent =
  /** The task's function is about to be called, on a thread that has shared buffers. */
  | { kind: "entered"; task: number }
  /** The signal of a queued task has aborted. */
  | { kind: "withdrawn" }
  /** An exclusive task waits for its descendants, or has given that up. */
  | { kind: "join"; task: number; reply: Channel<unknown[]> }
  | { kind: "unjoin"; task: number }
  /**
   * The coordinator replies when no work is left. It answers `settle` with the errors so far, and then forgets them.
   */
  | { kind: "watch" | "settle"; reply: Channel<unknown[]> }
  | typeof WAKE;

/** This event has no news, and only makes the coordinator look at its queues again. A number needs no encoding. */
export const WAKE = 0;

/** The coordinator ends when it has no work, and leaves this for the next one. */
export interface SavedState {
  errors: unknown[];
  startedFromOutside: number;
  lastJob: number;
}

export interface Wiring {
  /** This has the root level's tasks from outside. Its capacity is `queueSize`, and closing it closes the scheduler. */
  outside: Channel<TaskRequest>;
  /** This has the root level's tasks from other tasks, which never wait for room. */
  root: Channel<TaskRequest>;
  events: Channel<CoordinatorEvent>;
  /**
   * This has the number of each task whose function has returned, blocked or read shared state, and so has begun to
   * run. Only an exclusive task waits for that, so the coordinator is woken by it only then.
   */
  begun: Channel<number>;
  /** This holds the coordinator's saved state while it is not running. Whoever takes that out must start it. */
  asleep: Channel<SavedState>;
  /** This holds the errors that nobody had asked for when the scheduler closed. */
  leftover: Channel<unknown[]>;
  accepted: Atomic;
  /** This counts the tasks that are scheduled and have not ended. */
  work: Atomic;
  /** Every task runs under it, and it runs them on the workers. Nobody waits for it. */
  scope: Nursery;
  /** The coordinator runs in this context, which closes after that of the workers. */
  control: ExecutionContext;
  pool: ExecutionContext;
  board: ProgressBoard;
}
