// The life of one nursery, on the thread that opened it.

import { addSuppressed, extendStack, stackOf, TimeoutError } from "../../shared/base/errors.js";
import { Alarm } from "../../shared/runtime/clock.js";
import { type Condition, ConditionWait } from "../../shared/runtime/condition.js";
import { currentFrame, inFrame, releaseFrames, retainFrames } from "../../shared/runtime/frame.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { Grip } from "../../shared/runtime/pending.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { admit } from "../../shared/runtime/waiting-call.js";
import { type CancelScope, isCancellation, placeScope } from "../fiber/cancel-scope.js";
import { endBody, openScope, Policy, Scope, ScopeState, scopeState } from "../fiber/scope-record.js";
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

/** @internal Where the user opened a nursery. */
export interface Site {
  trace?: Error;
}

/** @internal */
export class Opener {
  grip = Grip.NONE;
  readonly nursery: Nursery;
  private readonly options: Supervision;
  private readonly site: Site;
  private readonly outer = currentFrame();
  private readonly errors: unknown[] = [];
  private origins: Set<unknown> | undefined = undefined;
  private alarm: Alarm | undefined = undefined;
  private stopListening: (() => void) | undefined = undefined;

  constructor(context: Handle, options: Supervision, site: Site) {
    const { runtime, heap } = context;
    const { onError } = options;
    const policy = onError === undefined ? Policy.CANCEL : onError === "ignore" ? Policy.IGNORE : Policy.REPORT;
    const parent = this.outer?.canceler as CancelScope | undefined;
    this.options = options;
    this.site = site;
    const above =
      parent?.heap === heap && (scopeState(heap, parent.address) & ScopeState.ENDED) === 0 ? parent.address : 0;
    this.nursery = new Nursery(placeScope(runtime, context.address, above, policy, options));
    if (openScope(heap, this.nursery.address, above) !== 0) throw parent?.canceledError();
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
    const unpublish = nursery.publishBriefly();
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
    // A body that has awaited its fibers leaves nothing to wait for.
    if (early === undefined && scopeState(nursery.heap, nursery.address) & ScopeState.ENDED) this.gatherErrors();
    else await (early ?? this.join());
    this.unwatch();
    releaseFrames();
    unpublish();
    if (scopeState(nursery.heap, nursery.address) & ScopeState.TIMED_OUT) {
      this.errors.unshift(new TimeoutError(`The ${nursery.title()} timed out after ${this.options.timeout} ms`));
    }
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
    // Whoever awaits a failed fiber throws another copy of its error.
    const origin = originOf(error);
    this.origins ??= new Set();
    if (this.origins.has(origin)) return;
    this.origins.add(origin);
    this.errors.push(error);
  }

  private gatherErrors(): void {
    const { onError } = this.options;
    for (const error of this.nursery.takeErrors()) {
      try {
        if (typeof onError === "function") inFrame(this.outer, () => onError(error));
        else this.note(error);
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
      this.gatherErrors();
    }
  }

  private watch(): void {
    const { timeout = Number.POSITIVE_INFINITY, signal } = this.options;
    const { nursery } = this;
    if (timeout !== Number.POSITIVE_INFINITY) {
      this.alarm = new Alarm(nursery.deadline, false, () => {
        this.unwatch();
        nursery.enforceDeadline();
      });
    }
    if (signal !== undefined) {
      this.stopListening = onAbort(signal, () => {
        this.unwatch();
        if (!nursery.canceled) this.fail(signal.reason, true);
      });
    }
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
    if (!borrowed && this.site.trace !== undefined) {
      const frames = String(this.site.trace.stack).split("\n").slice(3).join("\n");
      extendStack(first, `    in the ${this.nursery.title()} opened\n${frames}`);
    }
    if (!borrowed || later.length > 0) addSuppressed(first, later);
    return first;
  }
}

/** The same for all copies of a fiber's error: its stack, up to the line that names the fiber that threw it. */
function originOf(error: unknown): unknown {
  return /^[\s\S]*?\n {4}in fiber .*/.exec(stackOf(error) ?? "")?.[0] ?? error;
}

/** @internal Runs `body` with a new nursery on `context`, and waits for all that it starts. */
export function supervise<R>(
  context: Handle,
  options: Supervision,
  body: (nursery: Nursery, opener: Opener) => R,
  site: Site = {},
): Promise<Awaited<R>> {
  admit(options);
  const opener = new Opener(context, options, site);
  return opener.run((nursery) => body(nursery, opener));
}
