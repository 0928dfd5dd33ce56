// A pool thread's own business: taking fibers from its context's queue, and leaving when there are none.

import { quote } from "../../shared/base/errors.js";
import { peek } from "../../shared/codec/decode.js";
import type { Timer } from "../../shared/host/host.js";
import { host } from "../../shared/host/index.js";
import { whereabouts } from "../../shared/liveness/report.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Header, Seat, Table } from "../../shared/memory/layout.js";
import { Alarm } from "../../shared/runtime/clock.js";
import { type Duty, Occasion, type Runtime } from "../../shared/runtime/runtime.js";
import { FairShare, LONGEST_PAUSE_MS } from "../pool/fair-share.js";
import {
  Appetite,
  activeMembers,
  hasQueued,
  Phase,
  Pool,
  type PoolSettings,
  PoolState,
  phaseOf,
  popFiber,
  queuedIn,
  replenish,
  ringMembers,
  setPhase,
  stateOf,
  summon,
  withRoster,
} from "../pool/pool-record.js";
import { withdraw } from "../supervisor/client.js";
import { codeAt } from "../task/intern.js";
import { type Loaded, load } from "../task/load.js";
import { closePorts, NO_ATTACHMENTS, unpacking } from "./attachments.js";
import { detailsOf, Flag, Record } from "./fiber-record.js";
import { poolOfThread } from "./launch.js";
import { Run, runnerEvents } from "./runner.js";

const CROWDED_STARTS = 64;

export class Dispatcher implements Duty {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly pool: number;
  private readonly idleTimeout: number;
  private readonly share: FairShare;
  private readonly code = new Map<number, Loaded | Promise<Loaded>>();
  /** We have shown an appetite, which whoever rings us may since have reset. */
  private hungry = false;
  /** Something here has changed that calls for a look at the queue, even without a ring. */
  private stirred = true;
  private draining = false;
  private closing = false;
  /** How many fibers are waiting for their code or attachments. */
  private pauses = 0;
  private quota = 0;
  private beat = 0;
  private retry: Timer | undefined = undefined;
  private idleAlarm: Alarm | undefined = undefined;
  /** How many fibers were taken since `idleSince`. */
  private taken = 0;
  private idleSince = 0;

  constructor(runtime: Runtime) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.pool = poolOfThread(heap);
    this.share = new FairShare(heap, this.pool);
    const { name, idleTimeout } = peek(heap, this.pool + Pool.SETTINGS) as PoolSettings;
    this.idleTimeout = idleTimeout;
    whereabouts.thread = () => `thread ${heap.thread} of the context ${quote(name)}`;
    runnerEvents.pause = () => this.pause();
    runnerEvents.ending = (live) => {
      this.stirred = true;
      // Before the result goes out, or its awaiter's next spawn would wake a cold thread.
      if (live === 0 && !this.draining && !hasQueued(heap, this.pool)) this.showAppetite();
    };
    withRoster(heap, () => setPhase(heap, heap.thread, (phaseOf(heap, heap.thread) & ~Phase.MASK) | Phase.SERVING));
  }

  get eager(): boolean {
    return this.hungry;
  }

  private get live(): number {
    return this.heap.words[this.heap.seat + Seat.LIVE_FIBERS];
  }

  perform(rung: boolean, occasion: Occasion): boolean {
    if (occasion === Occasion.IN_CALL || !(rung || this.stirred)) return false;
    const { heap } = this;
    this.stirred = false;
    if (rung) {
      this.draining = phaseOf(heap, heap.thread) > Phase.SERVING;
      this.closing = stateOf(heap, this.pool) !== PoolState.OPEN;
      if (stateOf(heap, this.pool) === PoolState.KILLED) return false;
    }
    if (this.draining) this.loseAppetite();
    else if (this.pauses === 0 && this.startFibers(occasion)) return true;
    if (this.live === 0) this.rest();
    return false;
  }

  /** Stops after a fiber that is still running: its next step may be long, and then the rest are for other threads. */
  private startFibers(occasion: Occasion): boolean {
    const { heap } = this;
    this.beat = (this.beat + 1) & 0x3fffffff;
    heap.words[heap.seat + Seat.BEAT] = this.beat;
    let unfinished = occasion === Occasion.CROWDED ? CROWDED_STARTS : 1;
    let started = false;
    while (unfinished > 0 && this.pauses === 0) {
      const record = this.take();
      if (record === 0) return started;
      started = true;
      if (!this.start(record)) unfinished--;
      if (this.runtime.overdue() !== undefined || this.heap.words[heap.seat + Seat.INBOX] !== 0) break;
    }
    this.stirred = true;
    return true;
  }

  private take(): number {
    const { heap, pool } = this;
    let record = this.mayTake() ? popFiber(heap, pool) : 0;
    if (record === 0) {
      // Show our appetite, then look again. A spawner pushes, then looks at the appetites.
      this.showAppetite();
      this.quota = 0;
      record = this.mayTake() ? popFiber(heap, pool) : 0;
    }
    if (record !== 0) this.quota--;
    return record;
  }

  private mayTake(): boolean {
    if (this.live === 0 || this.quota > 0) return true;
    if (queuedIn(this.heap, this.pool) === 0) return false;
    // The spawner may not have got as far as asking for a thread, and will not once we have taken its fiber.
    if (this.mayGrow()) replenish(this.heap, this.pool);
    this.quota = this.share.quota();
    if (this.quota > 0) return true;
    this.retry?.cancel();
    this.retry = host.timer(() => this.stir(), Math.ceil(this.share.retryMs), true);
    return false;
  }

  private stir(): void {
    this.stirred = true;
    this.runtime.schedule();
  }

  private showAppetite(): void {
    this.hungry = true;
    Atomics.store(
      this.heap.words,
      Table.APPETITE + this.heap.thread,
      this.live === 0 ? Appetite.FREE : Appetite.SHARED,
    );
  }

  /** A spawner may have rung us for a fiber that we will now not come to, so pass the call on. */
  private loseAppetite(): void {
    const { heap, pool } = this;
    if (!this.hungry) return;
    this.hungry = false;
    Atomics.store(heap.words, Table.APPETITE + heap.thread, Appetite.NONE);
    if (hasQueued(heap, pool)) summon(heap, pool);
  }

  /** True if the fiber has already ended. */
  private start(record: number): boolean {
    const { heap } = this;
    const wasEmpty = this.live === 0;
    const known = this.code.get(heap.words[record + Record.CODE]);
    const attached = (heap.words[record + Record.FLAGS] & Flag.ATTACHMENTS) !== 0;
    // Before the fiber counts as ours, and before loading: compiling, and even `import()`, can hold the thread for long.
    const resume = attached || known === undefined || known instanceof Promise ? this.pause() : undefined;
    const run = new Run(this.runtime, record);
    this.taken++;
    // A spawner that counted us as free did not ask for another thread.
    if (this.hungry) this.loseAppetite();
    else if (wasEmpty && this.mayGrow()) replenish(heap, this.pool);
    if (resume === undefined) return run.start(known as Loaded, NO_ATTACHMENTS);
    if (run.endIfCanceled()) {
      resume();
      return true;
    }
    const loaded = known ?? this.load(record);
    if (!attached && !(loaded instanceof Promise)) {
      resume();
      return run.start(loaded, NO_ATTACHMENTS);
    }

    const arriving = attached ? withdraw(this.runtime, heap.words[record + Record.ID]) : Promise.resolve([]);
    Promise.all([loaded, arriving]).then(
      ([code, attachments]) => {
        resume();
        run.start(code, unpacking(attachments));
      },
      (error: unknown) => {
        resume();
        run.fail(error);
        arriving.then(closePorts, () => {});
      },
    );
    return false;
  }

  private mayGrow(): boolean {
    const { words } = this.heap;
    let members = 0;
    for (let thread = words[Header.LAST_THREAD]; thread > 0; thread--) {
      if (words[Table.CONTEXT + thread] === this.pool && words[Table.PHASE + thread] <= Phase.SERVING) members++;
    }
    return members < Atomics.load(words, this.pool + Pool.MAX);
  }

  private load(record: number): Loaded | Promise<Loaded> {
    const { heap, code } = this;
    const address = heap.words[record + Record.CODE];
    let loaded: Loaded | Promise<Loaded>;
    try {
      loaded = load(address === 0 ? (detailsOf(heap, record)?.code as string) : codeAt(heap, address));
    } catch (error) {
      return Promise.reject(error);
    }
    if (address === 0) return loaded;
    code.set(address, loaded);
    if (loaded instanceof Promise) {
      loaded.then(
        (done) => code.set(address, done),
        () => code.delete(address),
      );
    }
    return loaded;
  }

  /** Takes no more fibers until the function that it returns is called: they would be stuck behind this one. */
  private pause(): () => void {
    const { heap } = this;
    let paused = true;
    const resume = (): void => {
      if (!paused) return;
      paused = false;
      timer.cancel();
      if (--this.pauses > 0) return;
      Atomics.store(heap.words, heap.seat + Seat.BEAT, this.beat);
      if (queuedIn(heap, this.pool) > 0) ringMembers(heap, this.pool);
      this.stir();
    };
    const timer = host.timer(resume, LONGEST_PAUSE_MS, true);
    this.pauses++;
    heap.words[heap.seat + Seat.BEAT] = ~this.beat;
    return resume;
  }

  /** With no live fiber: leaves now if the thread is not wanted, or sees to it that it does after `idleTimeout`. */
  private rest(): void {
    if (this.draining || this.closing) this.leave();
    else if (this.idleTimeout !== Number.POSITIVE_INFINITY) {
      if (this.taken !== 0 || this.idleSince === 0) this.idleSince = performance.now();
      this.taken = 0;
      this.idleAlarm ??= new Alarm(this.idleSince + this.idleTimeout, false, () => this.onIdleAlarm());
    }
  }

  private onIdleAlarm(): void {
    this.idleAlarm = undefined;
    if (this.live > 0) return;
    if (this.taken !== 0 || performance.now() < this.idleSince + this.idleTimeout) this.rest();
    // What an ended fiber left behind keeps the thread: a send it did not await, or a signal that is being passed on.
    else if (this.runtime.awaited + this.runtime.hopeful > 0) {
      this.idleSince = 0;
      this.rest();
    } else this.leave();
  }

  private leave(): void {
    const { heap, pool } = this;
    const leaving = withRoster(heap, () => {
      const wanted = phaseOf(heap, heap.thread) === Phase.SERVING;
      const least = stateOf(heap, pool) === PoolState.OPEN ? heap.words[pool + Pool.MIN] : 0;
      if (wanted && (activeMembers(heap, pool).length <= least || queuedIn(heap, pool) > 0)) return false;
      setPhase(heap, heap.thread, Phase.SERVING | Phase.LEAVING);
      return true;
    });
    if (!leaving) return;
    this.draining = true;
    this.loseAppetite();
    // Our answer to the probe no longer holds: the supervisor is about to act on our behalf.
    this.runtime.liveness.rung();
    this.runtime.duty = undefined;
    // After a turn, since the host reports a fiber's unhandled rejection only once the pump has let go.
    host.nextTurn(host.exitThread);
  }
}
