// A `WaitReport` is one thread's part of a deadlock report or a dump. It says who waits for what, and where.
//
// Which fiber made a call is not recorded, since async context would slow every `await`. It is worked out here, at
// no cost beforehand: each parked promise is chained to an async function of ours, whose async stack trace then runs
// through the user's awaiting frames and on into a function that awaits the fiber's end, and has its id for a name.
// Where an engine or a promise chain hides that, the call is listed under its thread.

import { traceHere } from "../base/stacks.js";
import type { Pending } from "../runtime/pending.js";
import type { Runtime } from "../runtime/runtime.js";

/** This is a fiber that has started on this thread, and has not ended. */
export interface LiveFiber {
  readonly id: number;
  readonly label: string;
  /** This fulfils when the fiber's function has ended. It is absent while the function has not returned a promise. */
  readonly ended: Promise<unknown> | undefined;
}

/** This tells a report about the fibers of its thread, which belong to a layer above. */
export interface ThreadFibers {
  /** Returns what messages call this thread. */
  threadName(): string;
  live(): LiveFiber[];
  /** Returns the fiber whose function is being called right now, if there is one. */
  starting(): LiveFiber | undefined;
  /** Returns what a deadlock report should say of the thread besides its waits, if anything. */
  remark(): string | undefined;
}

interface Entry {
  what: string;
  stack: string;
  fiber?: LiveFiber;
}

const LISTED = 25;
const STACK_DEPTH = 200;
const MARK = "millraceFiber";
const MARKED_ID = new RegExp(`${MARK}(\\d+)`);

/** An engine follows a promise only if it has a single reaction, so a fiber is marked once, for all reports. */
const marked = new WeakSet<LiveFiber>();
/** Each tracing lengthens a call's chain of promises, so one that has led to a fiber is not repeated. */
const traced = new WeakMap<Pending, string>();

export class WaitReport {
  private readonly thread: ThreadFibers;
  private readonly fibers: Map<number, LiveFiber>;
  private readonly entries: Entry[] = [];
  private readonly unlisted: number;

  /**
   * Without `blocking`, the report is complete once the microtask queue has drained. With `onStep` it lists every wait,
   * which may take long, and calls that as it goes.
   */
  constructor(runtime: Runtime, thread: ThreadFibers, blocking?: Pending, onStep?: () => void) {
    const most = onStep === undefined ? LISTED : Number.POSITIVE_INFINITY;
    this.thread = thread;
    this.fibers = new Map(thread.live().map((fiber) => [fiber.id, fiber]));
    const calls = runtime.delivery.allPending().filter((call) => call !== blocking && call.listed);
    this.unlisted = Math.max(0, calls.length - most);
    for (const fiber of this.fibers.values()) {
      mark(fiber);
      onStep?.();
    }
    if (blocking !== undefined) {
      const what = `${blocking.describe()}, blocking its thread`;
      this.entries.push({ what, stack: String(traceHere(STACK_DEPTH).stack), fiber: thread.starting() });
    }
    for (const call of calls.slice(0, most)) {
      const entry = { what: call.describe(), stack: traced.get(call) ?? "" };
      this.entries.push(entry);
      if (blocking === undefined && entry.stack === "") call.resolve?.(trace(call, entry, onStep) as never);
      onStep?.();
    }
  }

  /** Gives each wait in words, with the fiber that makes it where that is known. */
  *waits(): Iterable<{ what: string; fiber: LiveFiber | undefined }> {
    for (const { what, stack, fiber = this.fibers.get(Number(MARKED_ID.exec(stack)?.[1])) } of this.entries) {
      const place = awaitingPlace(stack);
      yield { what: place ? `${what}, at ${place}` : what, fiber };
    }
  }

  toString(): string {
    const thread = this.thread.threadName();
    const named = new Set<LiveFiber | undefined>();
    const lines = Array.from(this.waits(), ({ what, fiber }) => {
      named.add(fiber);
      return `${fiber ? `${fiber.label} on ${thread}` : thread} waits for ${what}`;
    });
    if (this.unlisted > 0) lines.push(`${thread} has ${this.unlisted} more waiting calls`);
    const others = [...this.fibers.values()].filter((fiber) => !named.has(fiber)).map(({ label }) => label);
    if (others.length > 0) {
      lines.push(
        `${thread} is also stuck in ${others.slice(0, LISTED).join(", ")}${others.length > LISTED ? ", …" : ""}`,
      );
    }
    const remark = this.thread.remark();
    if (remark !== undefined) lines.push(`${thread} ${remark}`);
    return lines.map((line) => `  ${line}\n`).join("");
  }
}

function mark(fiber: LiveFiber): void {
  if (fiber.ended === undefined || marked.has(fiber)) return;
  marked.add(fiber);
  const name = `${MARK}${fiber.id}`;
  ({ [name]: async (): Promise<unknown> => await fiber.ended })[name]();
}

/** Returns the first frame that awaits, outside the file that the stack starts in, which is ours. */
function awaitingPlace(stack: string): string | undefined {
  const ours = /\((.*):\d+:\d+\)/.exec(stack)?.[1] ?? MARK;
  const frames = [...stack.matchAll(/at async (.*:\d+\)?)$/gm)].map(([, frame]) => frame);
  return frames.find((frame) => !frame.includes(ours)) ?? frames.find((frame) => !frame.includes(MARK));
}

/** Takes over the call's promise, and notes who awaits it. */
async function trace(call: Pending, entry: Entry, onStep?: () => void): Promise<unknown> {
  const outcome = new Promise((resolve, reject) => {
    call.resolve = resolve;
    call.reject = reject;
  });
  // It takes two steps for the user's promise to be chained to this function's.
  await undefined;
  await undefined;
  entry.stack = String(traceHere(STACK_DEPTH).stack);
  if (MARKED_ID.test(entry.stack)) traced.set(call, entry.stack);
  onStep?.();
  return outcome;
}
