// Scheduling a task, and asking the coordinator for something.

import { Channel } from "../../channel/channel.js";
import { CanceledError, ClosedError, LimitError } from "../../shared/base/errors.js";
import { admit } from "../../shared/runtime/waiting-call.js";
import { requestOf } from "../fiber/launch.js";
import { taskOf } from "../task/task.js";
import { dispose, seal } from "./envelope.js";
import type { Event, Request, Wiring } from "./protocol.js";

/** What may come before the task in `schedule` and `scheduleExclusive`. */
export interface ScheduleOptions {
  /** Shown in errors and deadlock reports. */
  name?: string;
  /** Ends the wait for room in the queue; once the task is queued, cancels it. */
  signal?: AbortSignal;
  /** How many milliseconds to wait for room in the queue. */
  timeout?: number;
  /** Buffers and ports among the arguments to move, and not copy. */
  transfer?: readonly object[];
}

/** Everything up to the `await` happens within the call, so tasks keep the order of their calls. */
export async function submit(
  wiring: Wiring,
  queue: Channel<Request>,
  exclusive: boolean,
  call: unknown[],
): Promise<void> {
  const { options, fn, args } = requestOf(call[0], call.slice(1));
  const { name, signal, timeout, transfer } = options as ScheduleOptions;
  const task = taskOf(fn);
  admit({ signal, timeout });
  if (wiring.scope.canceled || queue.closed) throw refusal(wiring, queue);
  const envelope = seal({ task, arguments: args, signal }, transfer);
  wiring.work.add(1);
  try {
    const request = { envelope, exclusive, name, after: wiring.accepted.get() };
    const waiting = queue.trySend(request) ? undefined : queue.send(request, { signal, timeout });
    // Within the call, since the caller may block next.
    rouseIfRoom(wiring);
    if (waiting !== undefined) await waiting;
  } catch (error) {
    wiring.work.sub(1);
    dispose(envelope);
    throw error instanceof ClosedError ? refusal(wiring, queue) : error;
  }
  if (queue === wiring.outside) wiring.accepted.add(1);
}

/** A task that is queued stays so. If the heap has no room to start the coordinator, the next call will try again. */
function rouseIfRoom(wiring: Wiring): void {
  try {
    rouse(wiring);
  } catch (error) {
    if (!(error instanceof LimitError)) throw error;
  }
}

function refusal(wiring: Wiring, queue: Channel<Request>): Error {
  if (wiring.scope.canceled)
    return new CanceledError("The scheduler was cancelled, and takes no more tasks. Make a new one.");
  return new ClosedError(
    queue === wiring.outside || queue === wiring.root
      ? "The scheduler is closed, and takes no more tasks. Schedule before close(), or make a new one."
      : "This context's lock has ended, with its exclusive task and all below it. Use context.scheduler for the root.",
  );
}

/** False if the coordinator has ended. */
export function tell(wiring: Wiring, event: Event): boolean {
  const told = offer(wiring.events, event);
  rouse(wiring);
  return told;
}

/** Queue first, then rouse. The coordinator goes to sleep first, then looks at the queues once more. */
function rouse(wiring: Wiring): void {
  const memory = wiring.asleep.tryReceive();
  if (memory === undefined) return;
  try {
    wiring.control.spawn({ name: "coordinator" }, wiring.coordinate, wiring, memory.value);
  } catch (error) {
    wiring.asleep.trySend(memory.value);
    throw error;
  }
}

/** As `trySend`, but false if the channel is closed. */
export function offer<T>(channel: Channel<T>, value: T): boolean {
  try {
    return channel.trySend(value);
  } catch (error) {
    if (error instanceof ClosedError) return false;
    throw error;
  }
}

/** A channel that gets the coordinator's reply, or is closed if that has ended. */
export function ask(wiring: Wiring, question: (reply: Channel<unknown[]>) => Event): Channel<unknown[]> {
  const reply = new Channel<unknown[]>(1);
  if (!tell(wiring, question(reply))) reply.close();
  return reply;
}
