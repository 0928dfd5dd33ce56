// A time limit belongs to a fiber that was spawned with a `timeout`, and lives on its spawner's thread. The deadline is
// also in the fiber's own scope, so the fiber may be the first to find that it has passed.

import { TimeoutError } from "../../shared/base/errors.js";
import { untraced } from "../../shared/base/stacks.js";
import { host } from "../../shared/host/index.js";
import { onFakeClock } from "../../shared/runtime/fake-timers.js";
import { guardedAlarm } from "../../shared/runtime/guard.js";
import type { CancelScope } from "./cancel-scope.js";
import { expireNow } from "./cancellation.js";
import { ScopeState } from "./scope-state.js";

/** This is what a time limit needs of its fiber. */
export interface Limited {
  label(): string;
  /** Rejects those who await the fiber, although it has not ended. */
  rejectEarly(error: TimeoutError): void;
}

export class TimeLimit {
  private readonly fiber: Limited;
  private readonly scope: CancelScope;
  private readonly ms: number;
  private readonly stopAlarm: () => void;
  private readonly stopFakeTimer: (() => void) | undefined;
  private given: TimeoutError | undefined = undefined;

  constructor(fiber: Limited, scope: CancelScope, ms: number) {
    this.fiber = fiber;
    this.scope = scope;
    this.ms = ms;
    const expire = (): void => this.expire();
    this.stopAlarm = guardedAlarm(scope.runtime, host.now() + ms, expire);
    this.stopFakeTimer = onFakeClock(ms, expire);
  }

  stop(): void {
    this.stopAlarm();
    this.stopFakeTimer?.();
  }

  /** Returns the error for a fiber that has ended, if the time was over before that. */
  errorIfPassed(): TimeoutError | undefined {
    return this.scope.state & ScopeState.TIMED_OUT ? this.error() : this.given;
  }

  private expire(): void {
    const { scope } = this;
    this.stop();
    if (!scope.ended) scope.runtime.perform(expireNow, scope.address);
    // A fiber that has ended has its outcome in the mail.
    if (!scope.ended) this.fiber.rejectEarly(this.error());
  }

  private error(): TimeoutError {
    this.given ??= untraced(() => new TimeoutError(`The ${this.fiber.label()} timed out after ${this.ms} ms`));
    return this.given;
  }
}
