// One thread's part of a deadlock report: who waits for what, and where.
//
// Which fiber made a call is not recorded, since async context would slow every `await`. It is worked out here, at
// no cost beforehand: each parked promise is chained to an async function of ours, whose async stack trace then runs
// through the user's awaiting frames and on into a `Promise.all` over the thread's fibers, which gives an index.
// Where an engine or a promise chain hides that, the call is listed under its thread.

import { traceHere } from "../base/errors.js";
import type { Parked } from "../runtime/pending.js";
import type { Runtime } from "../runtime/runtime.js";

/** A started fiber on this thread. */
export interface Resident {
  readonly label: string;
  /** Fulfils when the fiber's function has ended. Absent while it has not returned a promise. */
  readonly ended: Promise<unknown> | undefined;
}

/** Filled in by the layer that knows about fibers. */
export const whereabouts = {
  thread: (): string => "the main thread",
  residents: (): Resident[] => [],
  /** The fiber whose function is being called right now. */
  starting: (): Resident | undefined => undefined,
};

interface Entry {
  what: string;
  stack: string;
  resident?: Resident;
}

const LISTED = 25;
const STACK_DEPTH = 200;
const MARK = "millraceResidents";
const INDEX = new RegExp(`Promise\\.all \\(index (\\d+)\\)\\n.*${MARK}`);

export class Report {
  private readonly residents = whereabouts.residents();
  private readonly entries: Entry[] = [];
  private readonly unlisted: number;

  /** Without `blocking`, the report is complete once the microtask queue has drained. */
  constructor(runtime: Runtime, blocking?: Parked) {
    const calls = runtime.parked().filter((call) => call !== blocking && call.listed);
    this.unlisted = Math.max(0, calls.length - LISTED);
    const marked = {
      [MARK]: async (): Promise<unknown> => await Promise.all(this.residents.map(({ ended }) => ended)),
    };
    marked[MARK]();
    if (blocking !== undefined) {
      const what = `${blocking.describe()}, blocking its thread`;
      this.entries.push({ what, stack: String(traceHere(STACK_DEPTH).stack), resident: whereabouts.starting() });
    }
    for (const call of calls.slice(0, LISTED)) {
      const entry = { what: call.describe(), stack: "" };
      this.entries.push(entry);
      if (blocking === undefined) call.resolve?.(trace(call, entry) as never);
    }
  }

  toString(): string {
    const thread = whereabouts.thread();
    const named = new Set<Resident | undefined>();
    const lines = this.entries.map(({ what, stack, resident }) => {
      const fiber = resident ?? this.residents[Number(INDEX.exec(stack)?.[1])];
      named.add(fiber);
      const place = awaitingPlace(stack);
      return `${fiber ? `${fiber.label} on ${thread}` : thread} waits for ${what}${place ? `, at ${place}` : ""}`;
    });
    if (this.unlisted > 0) lines.push(`${thread} has ${this.unlisted} more waiting calls`);
    const others = this.residents.filter((resident) => !named.has(resident)).map(({ label }) => label);
    if (others.length > 0) {
      lines.push(
        `${thread} is also stuck in ${others.slice(0, LISTED).join(", ")}${others.length > LISTED ? ", …" : ""}`,
      );
    }
    return lines.map((line) => `  ${line}\n`).join("");
  }
}

/** The first frame that awaits, outside the file that the stack starts in, which is ours. */
function awaitingPlace(stack: string): string | undefined {
  const ours = /\((.*):\d+:\d+\)/.exec(stack)?.[1] ?? MARK;
  const frames = [...stack.matchAll(/at async (.*:\d+\)?)$/gm)].map(([, frame]) => frame);
  return frames.find((frame) => !frame.includes(ours)) ?? frames.find((frame) => !frame.includes(MARK));
}

/** Takes over the call's promise, and notes who awaits it. */
async function trace(call: Parked, entry: Entry): Promise<unknown> {
  const outcome = new Promise((resolve, reject) => {
    call.resolve = resolve;
    call.reject = reject;
  });
  // Two steps, for the user's promise to be chained to this function's.
  await undefined;
  await undefined;
  entry.stack = String(traceHere(STACK_DEPTH).stack);
  return outcome;
}
