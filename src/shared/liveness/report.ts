// A `WaitReport` is one thread's part of a deadlock report. It says who waits for what, and where.
//
// Which fiber made a call is not recorded, since async context would slow every `await`. It is worked out here, at
// no cost beforehand: each parked promise is chained to an async function of ours, whose async stack trace then runs
// through the user's awaiting frames and on into a `Promise.all` over the thread's fibers, which gives an index.
// Where an engine or a promise chain hides that, the call is listed under its thread.

import { traceHere } from "../base/stacks.js";
import type { Pending } from "../runtime/pending.js";
import type { Runtime } from "../runtime/runtime.js";

/** This is a fiber that has started on this thread, and has not ended. */
export interface LiveFiber {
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
}

interface Entry {
  what: string;
  stack: string;
  fiber?: LiveFiber;
}

const LISTED = 25;
const STACK_DEPTH = 200;
const MARK = "millraceFibers";
const INDEX = new RegExp(`Promise\\.all \\(index (\\d+)\\)\\n.*${MARK}`);

export class WaitReport {
  private readonly thread: ThreadFibers;
  private readonly fibers: LiveFiber[];
  private readonly entries: Entry[] = [];
  private readonly unlisted: number;

  /** Without `blocking`, the report is complete once the microtask queue has drained. */
  constructor(runtime: Runtime, thread: ThreadFibers, blocking?: Pending) {
    this.thread = thread;
    this.fibers = thread.live();
    const calls = runtime.delivery.allPending().filter((call) => call !== blocking && call.listed);
    this.unlisted = Math.max(0, calls.length - LISTED);
    const marked = {
      [MARK]: async (): Promise<unknown> => await Promise.all(this.fibers.map(({ ended }) => ended)),
    };
    marked[MARK]();
    if (blocking !== undefined) {
      const what = `${blocking.describe()}, blocking its thread`;
      this.entries.push({ what, stack: String(traceHere(STACK_DEPTH).stack), fiber: thread.starting() });
    }
    for (const call of calls.slice(0, LISTED)) {
      const entry = { what: call.describe(), stack: "" };
      this.entries.push(entry);
      if (blocking === undefined) call.resolve?.(trace(call, entry) as never);
    }
  }

  toString(): string {
    const thread = this.thread.threadName();
    const named = new Set<LiveFiber | undefined>();
    const lines = this.entries.map(({ what, stack, fiber = this.fibers[Number(INDEX.exec(stack)?.[1])] }) => {
      named.add(fiber);
      const place = awaitingPlace(stack);
      return `${fiber ? `${fiber.label} on ${thread}` : thread} waits for ${what}${place ? `, at ${place}` : ""}`;
    });
    if (this.unlisted > 0) lines.push(`${thread} has ${this.unlisted} more waiting calls`);
    const others = this.fibers.filter((fiber) => !named.has(fiber)).map(({ label }) => label);
    if (others.length > 0) {
      lines.push(
        `${thread} is also stuck in ${others.slice(0, LISTED).join(", ")}${others.length > LISTED ? ", …" : ""}`,
      );
    }
    return lines.map((line) => `  ${line}\n`).join("");
  }
}

/** Returns the first frame that awaits, outside the file that the stack starts in, which is ours. */
function awaitingPlace(stack: string): string | undefined {
  const ours = /\((.*):\d+:\d+\)/.exec(stack)?.[1] ?? MARK;
  const frames = [...stack.matchAll(/at async (.*:\d+\)?)$/gm)].map(([, frame]) => frame);
  return frames.find((frame) => !frame.includes(ours)) ?? frames.find((frame) => !frame.includes(MARK));
}

/** Takes over the call's promise, and notes who awaits it. */
async function trace(call: Pending, entry: Entry): Promise<unknown> {
  const outcome = new Promise((resolve, reject) => {
    call.resolve = resolve;
    call.reject = reject;
  });
  // It takes two steps for the user's promise to be chained to this function's.
  await undefined;
  await undefined;
  entry.stack = String(traceHere(STACK_DEPTH).stack);
  return outcome;
}
