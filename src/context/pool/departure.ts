// A pool thread that has neither a fiber nor an actor ends here, if it is surplus, if its pool is closing, or if it has
// been so for `idleTimeout`.

import { host } from "../../shared/host/index.js";
import type { PoolLiveness } from "../../shared/liveness/participant.js";
import { Alarm } from "../../shared/runtime/clock.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { isActive, ownPool } from "./membership.js";
import { PoolState, poolStateOf, settingsOf } from "./pool-record.js";
import { isNeeded, tryToLeave } from "./scaling.js";

/** This is what a departure needs of the thread's dispatcher. */
export interface Server {
  isVacant(): boolean;
  /** Has the dispatcher look at its pool again, and call `rest` if it is still vacant. */
  lookAgain(): void;
  stopServing(): void;
}

export class Departure {
  /** The dispatcher sets this whenever it starts a fiber. */
  used = true;
  private readonly runtime: Runtime;
  private readonly participant: PoolLiveness;
  private readonly server: Server;
  private readonly pool: number;
  private readonly idleTimeout: number;
  private alarm: Alarm | undefined = undefined;
  private idleSince = 0;

  constructor(runtime: Runtime, participant: PoolLiveness, server: Server) {
    this.runtime = runtime;
    this.participant = participant;
    this.server = server;
    this.pool = ownPool(runtime.heap);
    this.idleTimeout = settingsOf(runtime.heap, this.pool).idleTimeout;
  }

  /** Runs while the thread is vacant. It leaves if it is `unwanted`, and else sets an alarm for `idleTimeout`. */
  rest(unwanted: boolean): void {
    if (unwanted) this.leave();
    else if (this.idleTimeout !== Number.POSITIVE_INFINITY && !this.runtime.servesPorts) {
      if (this.used) this.idleSince = host.now();
      this.used = false;
      this.alarm ??= new Alarm(this.idleSince + this.idleTimeout, false, this.onAlarm);
    }
  }

  private readonly onAlarm = (): void => {
    this.alarm = undefined;
    // Only its own thread can collect a child process that has ended, which would otherwise stay a zombie.
    if (!this.server.isVacant() || host.awaitChild?.(this.restAnew)) return;
    if (!this.hasIdledOut()) this.rest(false);
    else if (!isNeeded(this.runtime.heap, this.pool)) this.leave();
  };

  private readonly restAnew = (): void => {
    this.used = true;
    this.server.lookAgain();
  };

  private hasIdledOut(): boolean {
    const { keepAlive, servesPorts } = this.runtime;
    // What an ended fiber left behind keeps the thread, such as a send that it did not await, or a signal that it
    // passed on.
    this.used ||= servesPorts || keepAlive.awaited + keepAlive.unrefGuarded > 0;
    return !this.used && host.now() >= this.idleSince + this.idleTimeout;
  }

  /** The thread stays a member until its writes have finished, so it may yet be given a fiber, or be wanted again. */
  private leave(): void {
    const { pool, server, participant } = this;
    const { heap } = this.runtime;
    participant.afterSettling(() => {
      const state = poolStateOf(heap, pool);
      if (!server.isVacant() || state >= PoolState.KILLED) return;
      const wanted = state === PoolState.OPEN && isActive(heap, heap.thread);
      if (wanted && (!this.hasIdledOut() || host.awaitChild?.(this.restAnew))) this.rest(false);
      else if (tryToLeave(heap, pool)) {
        server.stopServing();
        participant.retire();
        // The exit waits for a turn, since the host reports a fiber's unhandled rejection only once the poll loop has
        // returned.
        host.nextTurn(host.exitThread);
      } else if (state === PoolState.CLOSING) server.lookAgain();
    });
  }
}
