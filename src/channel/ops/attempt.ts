// Sending and receiving without parking: the fast path, a short spin where that pays, then the locked path.

import { ClosedError } from "../../shared/base/errors.js";
import { decode, type Unpacking } from "../../shared/codec/decode.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Table } from "../../shared/memory/layout.js";
import { pause } from "../../shared/memory/lock.js";
import { Node, Outcome, outcomeOf, scratchNode } from "../../shared/memory/waiter-record.js";
import type { Handle } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { coresToSpare } from "../../shared/runtime/spinner.js";
import { Attempt, Chan, pop, push } from "../core/fast-path.js";
import { End } from "../core/ring.js";
import { offerReceive, offerSend } from "../core/slow-path.js";
import { advanceTicker } from "./ticks.js";

/** What the code below `Channel` needs of one. */
export interface Port extends Handle {
  readonly capacity: number;
  readonly ticks: boolean;
  /** The last value that this thread received from its buffer was a number, so the next is likely one too. */
  numeric: boolean;
}

export const enum Effort {
  /** WAITING means that the channel was not ready at some instant during the call. */
  EXACT,
  /** May say WAITING on a hint, since the caller will look again under the locks. */
  GLANCE,
  /** As GLANCE, after spinning if that seems to pay. */
  PATIENT,
}

const SPIN_STEPS = 6000;
const LEAST_LOOKS = 40;
const SHORTEST_PAUSE = 8;
const LONGEST_PAUSE = 1024;
const PAUSE_PER_VALUE = 32;

export function closedError(port: Port, sending: boolean): ClosedError {
  return new ClosedError(
    sending
      ? `Cannot send: ${port.label()} is closed. Close a channel only when all its senders are done.`
      : `Cannot receive: ${port.label()} is closed and drained. Use for await or receiveOrNull() to stop at the end.`,
  );
}

/** Whether the far end was last used by another thread that is running now, and so may act at any moment. */
export function farEndIsBusy({ words, thread }: Heap, farEnd: number): boolean {
  const user = words[farEnd + End.USER];
  return user !== thread && user !== 0 && words[Table.ASLEEP + user] === 0 && words[Table.ACCEPTING + user] !== 0;
}

/**
 * How long to leave the far end alone before looking at it. Each look takes its cache line away, so in a stream it pays
 * to let it get well ahead; but a lone reply should be seen at once. So the pause follows what the last look gained.
 */
export function pauseAt({ heap, capacity }: Port, end: number): number {
  return Math.max(SHORTEST_PAUSE, Math.min(heap.words[end + End.GAIN] * PAUSE_PER_VALUE, capacity, LONGEST_PAUSE));
}

/** Repeats `step` for a few microseconds, with a pause of `steps` before each, until it is no longer BLOCKED. */
export function spinOn<T>(runtime: Runtime, steps: number, subject: T, step: (subject: T) => Attempt): Attempt {
  const { heap, bufferSpins } = runtime;
  if (!bufferSpins.allows() || !coresToSpare(heap)) return Attempt.BLOCKED;
  let attempt = Attempt.BLOCKED;
  // A stream at full speed, which has the longest pauses, is worth sitting out its partner's garbage collection.
  for (
    let left = Math.max(SPIN_STEPS, steps * LEAST_LOOKS);
    left > 0 && attempt === Attempt.BLOCKED;
    left -= steps + SHORTEST_PAUSE
  ) {
    pause(heap, steps);
    attempt = step(subject);
  }
  bufferSpins.record(attempt !== Attempt.BLOCKED);
  return attempt;
}

/** Looks across at last, and goes on looking for a while if the far end is busy. */
function persevere(port: Port, own: Chan, far: Chan, step: (port: Port) => Attempt): Attempt {
  const { heap, address, runtime, capacity } = port;
  const { words } = heap;
  const close = words[address + own + End.GAIN] < Math.min(capacity, LONGEST_PAUSE) >> 2;
  if (close && runtime.streaming) pause(heap, pauseAt(port, address + own));
  const attempt = step(port);
  runtime.streaming = farEndIsBusy(heap, address + far);
  if (attempt !== Attempt.BLOCKED || !runtime.streaming) return attempt;
  const spun = spinOn(runtime, pauseAt(port, address + own), port, step);
  runtime.streaming = spun === Attempt.DONE;
  return spun;
}

const pushHand = ({ heap, address }: Port): Attempt => push(heap, address, heap.hand);
const popHand = ({ heap, address }: Port): Attempt => pop(heap, address, heap.hand);

/** Sends the value in the hand, or in the cell of `node`. Unless DONE, the value is still there. */
export function attemptSend(port: Port, effort: Effort, node?: number): Outcome {
  const { heap } = port;
  const attempt =
    port.capacity === 0
      ? Attempt.DETOUR
      : push(heap, port.address, node === undefined ? heap.hand : node + Node.CELL, effort !== Effort.PATIENT);
  return attempt === Attempt.DONE ? Outcome.DONE : sendHarder(port, effort, attempt, node);
}

function sendHarder(port: Port, effort: Effort, first: Attempt, node: number | undefined): Outcome {
  const { heap, address, runtime } = port;
  const attempt = first === Attempt.UNKNOWN ? persevere(port, Chan.TAIL, Chan.HEAD, pushHand) : first;
  if (attempt !== Attempt.DETOUR) return attempt === Attempt.DONE ? Outcome.DONE : Outcome.WAITING;
  if (effort !== Effort.EXACT && looksBlocked(port, Chan.SENDERS, Chan.RECEIVERS)) return Outcome.WAITING;
  const own = node ?? scratchNode(heap);
  offerSend(heap, address, own, false);
  const outcome = outcomeOf(heap, own);
  // Not while the value is in the hand, unless we have made up for a dead thread and served a sender.
  if (outcome === Outcome.DONE || heap.firstResumed !== 0) runtime.flush();
  return outcome;
}

/** If DONE, the value is in the hand, and the caller must go straight on to `takeReceived`. */
export function attemptReceive(port: Port, effort: Effort): Outcome {
  const attempt =
    port.capacity === 0 ? Attempt.DETOUR : pop(port.heap, port.address, port.heap.hand, effort !== Effort.PATIENT);
  return attempt === Attempt.DONE ? Outcome.DONE : receiveHarder(port, effort, attempt);
}

function receiveHarder(port: Port, effort: Effort, first: Attempt): Outcome {
  const { heap, address, runtime } = port;
  let attempt = first;
  if (port.ticks) {
    advanceTicker(port);
    attempt = Attempt.DETOUR;
  } else if (attempt === Attempt.UNKNOWN) attempt = persevere(port, Chan.HEAD, Chan.TAIL, popHand);
  if (attempt !== Attempt.DETOUR) return attempt === Attempt.DONE ? Outcome.DONE : Outcome.WAITING;
  if (effort !== Effort.EXACT && looksBlocked(port, Chan.RECEIVERS, Chan.SENDERS)) return Outcome.WAITING;
  const own = scratchNode(heap);
  offerReceive(heap, address, own, false);
  const outcome = outcomeOf(heap, own);
  if (outcome === Outcome.DONE) runtime.flushDue = true;
  else runtime.flush();
  return outcome;
}

/** Empties the hand, and only then resumes the senders that the receive has served. */
export function takeReceived({ heap, runtime }: Handle, unpacking?: Unpacking): unknown {
  try {
    return decode(heap, heap.hand, unpacking);
  } finally {
    if (runtime.flushDue) runtime.flush();
  }
}

/** A hint from unlocked reads: a rendezvous with no partner, or a buffer at which our like are parked. */
function looksBlocked({ heap: { words }, address, capacity }: Port, ours: Chan, theirs: Chan): boolean {
  if (words[address + Chan.CLOSED] !== 0) return false;
  return capacity === 0 ? words[address + theirs] === 0 : words[address + ours] !== 0;
}
