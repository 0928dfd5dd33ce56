// What a scheduler's callers, its coordinator and its tasks have in common. All of it is handles, so it can travel.

import type { Channel } from "../../channel/channel.js";
import type { Atomic } from "../../shared/sync/atomic.js";
import type { ExecutionContext } from "../context.js";
import type { Nursery } from "../nursery/handle.js";
import type { Task } from "../task/task.js";
import type { Envelope } from "./envelope.js";
import type { Board } from "./progress.js";

/** A task that has been scheduled. */
export interface Request {
  envelope: Envelope;
  exclusive: boolean;
  name: string | undefined;
  /** How many tasks had been accepted from outside by then: its place among them, if it is for the root. */
  after: number;
}

/** What the coordinator is told. `task` is the number it gave the task. */
export type Event =
  /** The task's function is about to be called; and that call has returned a promise. */
  | { kind: "entered" | "yielded"; task: number }
  /** An exclusive task waits for its descendants; or has given that up. */
  | { kind: "join"; task: number; reply: Channel<unknown[]> }
  | { kind: "unjoin"; task: number }
  /** Reply when no work is left; to `settle`, with the errors so far, which are then forgotten. */
  | { kind: "watch" | "settle"; reply: Channel<unknown[]> }
  /** Only a reason to look again. */
  | { kind: "stir" };

/** What outlasts a spell of work. */
export interface Memory {
  errors: unknown[];
  startedFromOutside: number;
  lastJob: number;
}

export interface Wiring {
  /** Tasks for the root from outside. Its capacity is `queueSize`, and closing it closes the scheduler. */
  outside: Channel<Request>;
  /** Tasks for the root from other tasks, which never wait. */
  root: Channel<Request>;
  events: Channel<Event>;
  /** Holds the coordinator's memory while it is not running. Whoever takes that out must start it. */
  asleep: Channel<Memory>;
  coordinate: Task<[Wiring, Memory], unknown>;
  /** The errors that nobody had asked for when the coordinator ended. */
  leftover: Channel<unknown[]>;
  accepted: Atomic;
  /** Tasks that are scheduled and have not ended. */
  work: Atomic;
  /** Every task runs under it, and it runs them on the workers. Nobody waits for it. */
  scope: Nursery;
  /** The coordinator's context, which closes after the workers'. */
  control: ExecutionContext;
  pool: ExecutionContext;
  board: Board;
}
