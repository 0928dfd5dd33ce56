// The life of one nursery, on the thread that opened it.

import { addSuppressed, extendStack, TimeoutError, traceHere } from "../../shared/errors.js";
import type { Handle } from "../../shared/handle.js";
import { type Condition, ConditionWait } from "../../shared/waiting/condition.js";
import { currentFrame, inFrame, releaseFrames, retainFrames } from "../../shared/waiting/frame.js";
import { Grip } from "../../shared/waiting/parked.js";
import { onAbort } from "../../shared/waiting/signals.js";
import { Alarm } from "../../shared/waiting/time.js";
import { admit } from "../../shared/waiting/wait.js";
import { type CancelScope, isCancellation, placeScope } from "../cancel-scope.js";
import { endBody, openScope, Policy, Scope, ScopeState, scopeState } from "../scope.js";
import { Nursery } from "./handle.js";

/** The options of a nursery that do not concern its threads. */
export interface Supervision {
  /** Shown in errors. */
  name?: string;
  /** After this many milliseconds, cancels the nursery, which then rejects with `TimeoutError`. */
  timeout?: number;
  /** Cancels the nursery, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * What a fiber's error does, in place of cancelling the rest: nothing, or call this function. An error of the body
   * lets the fibers run on too, and is then rethrown.
   */
  onError?: "ignore" | ((error: unknown) => void);
}

const NEWS: Condition = {
  verb: "the fibers",
  queue: Scope.JOINERS,
  holds: (heap, scope) => (scopeState(heap, scope) & ScopeState.ENDED) !== 0 || heap.words[scope + Scope.ERRORS] !== 0,
};

/** Each frame costs a fraction of a microsecond, on every nursery. */
export const OPENER_FRAMES = 5;

/** @internal */
export class Opener {
  grip = Grip.NONE;
  readonly nursery: Nursery;
  private readonly options: Supervision;
  private readonly site: Error;
  private readonly outer = currentFrame();
  private readonly errors: unknown[] = [];
  private alarm: Alarm | undefined = undefined;
  private stopListening: (() => void) | undefined = undefined;

  constructor(context: Handle, options: Supervision, site: Error) {
    const { runtime, heap } = context;
    const { onError, name } = options;
    const policy = onError === undefined ? Policy.CANCEL : onError === "ignore" ? Policy.IGNORE : Policy.REPORT;
    const parent = this.outer?.canceler as CancelScope | undefined;
    this.options = options;
    this.site = site;
    this.nursery = new Nursery(placeScope(runtime, context.address, policy, name));
    this.nursery.publish();
    const open = parent?.heap === heap && (scopeState(heap, parent.address) & ScopeState.ENDED) === 0;
    if (openScope(heap, this.nursery.address, open ? parent.address : 0) !== 0) throw parent?.canceledError();
  }

  async run<R>(body: (nursery: Nursery) => R): Promise<Awaited<R>> {
    const { nursery, outer } = this;
    const frame = {
      scope: nursery,
      canceler: nursery,
      background: outer?.background === true,
      fiber: outer?.fiber ?? 0,
    };
    let result: Awaited<R> | undefined;
    retainFrames();
    this.watch();
    // A handler hears of errors while the body still runs.
    const early = typeof this.options.onError === "function" ? this.join() : undefined;
    try {
      // Resolved within the frame, since a Fiber that the body returns looks at it.
      result = await inFrame(frame, () => Promise.resolve(body(nursery)));
    } catch (error) {
      if (!(nursery.canceled && isCancellation(error))) this.fail(error, this.options.onError === undefined);
    }
    endBody(nursery.heap, nursery.address);
    nursery.runtime.flush();
    await (early ?? this.join());
    this.unwatch();
    releaseFrames();
    if (this.errors.length > 0) throw this.firstError();
    if (nursery.canceled && outer?.canceler?.canceling) throw outer.canceler.canceledError();
    return result as Awaited<R>;
  }

  /** Notes an error that arose on this thread, after those that the fibers have reported so far. */
  fail(error: unknown, cancel: boolean): void {
    this.gatherErrors();
    this.note(error);
    if (cancel) this.nursery.cancel();
  }

  private note(error: unknown): void {
    // A body that awaits a failed fiber throws a second copy of its error.
    const copy = (known: unknown): boolean =>
      known === error || (known instanceof Error && error instanceof Error && sameFailure(known, error));
    if (!this.errors.some(copy)) this.errors.push(error);
  }

  private gatherErrors(): void {
    const { onError } = this.options;
    for (const error of this.nursery.takeErrors()) {
      try {
        if (typeof onError === "function") inFrame(this.outer, () => onError(error));
        else this.errors.push(error);
      } catch (thrown) {
        this.errors.push(thrown);
        this.nursery.cancel();
      }
    }
  }

  private async join(): Promise<void> {
    const { nursery } = this;
    for (let deadlocks = 0, ended = false; !ended && deadlocks < 2; ) {
      try {
        await new ConditionWait(nursery, NEWS, true).promise();
      } catch (error) {
        // Cancelling ends most deadlocks. If it does not end this one, give up on the fibers.
        deadlocks++;
        this.fail(error, true);
      }
      ended = (scopeState(nursery.heap, nursery.address) & ScopeState.ENDED) !== 0;
      if (nursery.heap.words[nursery.address + Scope.ERRORS] !== 0) this.gatherErrors();
    }
  }

  private watch(): void {
    const { timeout = Number.POSITIVE_INFINITY, signal } = this.options;
    const { nursery } = this;
    const interrupt = (reason: unknown): void => {
      this.unwatch();
      if (!nursery.canceled) this.fail(reason, true);
    };
    if (timeout !== Number.POSITIVE_INFINITY) {
      const late = (): void => interrupt(new TimeoutError(`The ${nursery.title()} timed out after ${timeout} ms`));
      this.alarm = new Alarm(performance.now() + timeout, false, late);
    }
    if (signal !== undefined) this.stopListening = onAbort(signal, () => interrupt(signal.reason));
    if (this.alarm !== undefined || signal !== undefined) nursery.runtime.setGrip(this, Grip.GUARDED);
  }

  private unwatch(): void {
    this.alarm?.cancel();
    this.stopListening?.();
    this.nursery.runtime.setGrip(this, Grip.NONE);
  }

  private firstError(): unknown {
    const [first, ...later] = this.errors;
    const { signal } = this.options;
    // A signal's reason may be shared by many, so it is changed only if there is something to tell.
    const borrowed = signal?.aborted === true && first === signal.reason;
    if (!borrowed) {
      const frames = String(this.site.stack).split("\n").slice(2).join("\n");
      extendStack(first, `    in the ${this.nursery.title()} opened\n${frames}`);
    }
    if (!borrowed || later.length > 0) addSuppressed(first, later);
    return first;
  }
}

/** The stack of a fiber's error names the fiber, and so tells it from all others. */
function sameFailure(one: Error, other: Error): boolean {
  return one.stack === other.stack && /\n {4}in fiber /.test(String(one.stack));
}

/** @internal Runs `body` with a new nursery on `context`, and waits for all that it starts. */
export function supervise<R>(
  context: Handle,
  options: Supervision,
  body: (nursery: Nursery, opener: Opener) => R,
  site = traceHere(OPENER_FRAMES),
): Promise<Awaited<R>> {
  admit(options);
  const opener = new Opener(context, options, site);
  return opener.run((nursery) => body(nursery, opener));
}
