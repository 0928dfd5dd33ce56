// These functions queue a task or an event for the coordinator, and start the coordinator if it is not running.

import { Channel } from "../../channel/channel.js";
import { CanceledError, ClosedError, LimitError } from "../../shared/base/errors.js";
import type { OptionTable } from "../../shared/base/option-table.js";
import { checkCall } from "../../shared/runtime/wait-options.js";
import { launch } from "../fiber/launch.js";
import { requestOf, SPAWN_OPTIONS } from "../fiber/spawn-request.js";
import { builtinTask } from "../task/builtin.js";
import { currentStores, NO_STORES } from "../task/propagation.js";
import { taskOf } from "../task/task.js";
import { Envelope, type EnvelopeContents } from "./envelope.js";
import type { CoordinatorEvent, TaskRequest, Wiring } from "./protocol.js";

const COORDINATE = builtinTask("coordinate");

/**
 * What may come before the task in `scheduler.schedule` and `scheduler.scheduleExclusive`.
 *
 * @example
 * ```ts
 * const bytes = new ArrayBuffer(8);
 * const { signal } = new AbortController();
 * const options: ScheduleOptions = { name: "import", timeout: 5000, signal, transfer: [bytes] };
 * await new Scheduler().schedule(options, (_context, bytes) => console.log(bytes.byteLength), bytes); // 8
 * ```
 */
export interface ScheduleOptions {
  /** A name for the task, which errors and deadlock reports show. */
  name?: string;
  /** Ends the wait for room in the queue. Once the task is queued, it cancels the task. */
  signal?: AbortSignal;
  /** How many milliseconds to wait for room in the queue. It does not limit the task itself. */
  timeout?: number;
  /** What is to be moved, and not copied, as in `SpawnOptions.transfer`. */
  transfer?: readonly object[];
}

const { sameThread: _, ...SCHEDULE_CHECKS } = SPAWN_OPTIONS.checks;
const SCHEDULE_OPTIONS: OptionTable<ScheduleOptions> = { call: "schedule()", checks: SCHEDULE_CHECKS };

/** Queues a task. Everything up to the `await` happens within the call, so tasks keep the order of their calls. */
export async function submit(
  wiring: Wiring,
  queue: Channel<TaskRequest>,
  exclusive: boolean,
  call: unknown[],
): Promise<void> {
  const { options, fn, args } = requestOf(call[0], call.slice(1), SCHEDULE_OPTIONS);
  const { name, signal, timeout, transfer } = options as ScheduleOptions;
  const task = taskOf(fn);
  checkCall({ signal, timeout });
  if (wiring.scope.canceled || queue.closed) throw refusal(wiring, queue);
  const contents: EnvelopeContents = { task, arguments: args, signal };
  const stores = currentStores();
  if (stores !== NO_STORES) contents.stores = stores;
  const envelope = Envelope.seal(queue.runtime, contents, transfer, () =>
    ifRoom(() => tell(wiring, { kind: "withdrawn" })),
  );
  wiring.work.add(1);
  try {
    const request = { envelope, exclusive, name, after: wiring.accepted.get() };
    const waiting = queue.trySend(request) ? undefined : queue.send(request, { signal, timeout });
    // The coordinator is started within the call, since the caller may block next. If the heap has no room for
    // that, the task stays queued, and the next call tries again.
    ifRoom(() => wakeCoordinator(wiring));
    if (waiting !== undefined) await waiting;
  } catch (error) {
    wiring.work.sub(1);
    envelope.finish();
    throw error instanceof ClosedError ? refusal(wiring, queue) : error;
  }
  envelope.discard();
  if (queue === wiring.outside) wiring.accepted.add(1);
}

/** Takes a step that the scheduler can do without, and that is not worth failing the user's call for. */
export function ifRoom(step: () => unknown): void {
  try {
    step();
  } catch (error) {
    if (!(error instanceof LimitError)) throw error;
  }
}

function refusal(wiring: Wiring, queue: Channel<TaskRequest>): Error {
  if (wiring.scope.canceled)
    return new CanceledError("The scheduler was cancelled, and takes no more tasks. Make a new one.");
  return new ClosedError(
    queue === wiring.outside || queue === wiring.root
      ? "The scheduler is closed, and takes no more tasks. Schedule before close(), or make a new one."
      : "This context's lock has ended, with its exclusive task and all below it. Use context.scheduler for the root.",
  );
}

/** Sends the coordinator an event. Returns false if it has ended for good. */
export function tell(wiring: Wiring, event: CoordinatorEvent): boolean {
  const told = sendUnlessClosed(wiring.events, event);
  wakeCoordinator(wiring);
  return told;
}

/**
 * Starts the coordinator if it is asleep. A caller queues first, and then calls this. The coordinator goes to sleep
 * first, and then looks at the queues once more. So whichever comes second sees the other.
 */
function wakeCoordinator(wiring: Wiring): void {
  const saved = wiring.asleep.tryReceive();
  if (saved === undefined) return;
  try {
    const { runtime, address } = wiring.control.spawnTarget();
    // The coordinator spawns every task, so it must not have the stores of whichever caller happened to wake it.
    const args = [wiring, saved.value];
    launch(runtime, address, 0, {
      options: { name: "coordinator" },
      fn: COORDINATE,
      args,
      flags: 0,
      stores: NO_STORES,
    });
  } catch (error) {
    wiring.asleep.trySend(saved.value);
    throw error;
  }
}

/** Does the same as `trySend`, but returns false if the channel is closed. */
export function sendUnlessClosed<T>(channel: Channel<T>, value: T): boolean {
  try {
    return channel.trySend(value);
  } catch (error) {
    if (error instanceof ClosedError) return false;
    throw error;
  }
}

/** Returns a channel that will get the coordinator's reply, or is closed if the coordinator has ended for good. */
export function ask(wiring: Wiring, question: (reply: Channel<unknown[]>) => CoordinatorEvent): Channel<unknown[]> {
  const reply = new Channel<unknown[]>(1);
  if (!tell(wiring, question(reply))) reply.close();
  return reply;
}
