// These are the two waits of `getOrCompute`: for the right to compute a key's value, and for the user's function.

import { show } from "../base/text.js";
import { host } from "../host/index.js";
import { Outcome } from "../memory/waiter-record.js";
import type { Handle } from "../runtime/handle.js";
import type { WaitOptions } from "../runtime/wait-options.js";
import { WaitingCall } from "../runtime/waiting-call.js";
import type { Key } from "./key.js";
import { endComputing, headFor, offerToCompute } from "./map-record.js";

/** The reaper finds a map only through a pin, so a thread keeps its handle for as long as it has a claim there. */
const holders = new Set<Computation>();

/** This is one call of `getOrCompute` for a key that it has found missing. */
export class Computation {
  readonly map: Handle;
  readonly key: Key;
  /** The call may wait several times, and its time-out covers them all. */
  readonly began = host.now();
  private readonly options: WaitOptions | undefined;

  constructor(map: Handle, key: Key, options: WaitOptions | undefined) {
    this.map = map;
    this.key = key;
    this.options = options;
  }

  get claimed(): boolean {
    return holders.has(this);
  }

  get head(): Int32Array {
    return headFor(this.map.heap, this.map.address, this.key);
  }

  /** Resolves once the call has the claim, or the key has a value. */
  waitForClaim(): Promise<void> {
    return new ClaimCall(this, 1).promise(this.options);
  }

  /** Gives what the user's function has promised, unless the call is ended first, as any wait can be. */
  waitFor<V>(promised: PromiseLike<V>): Promise<V> {
    return new FunctionCall<V>(this, 0).follow(promised, this.options);
  }

  /** Gives up the claim, if the call has that. */
  end(): void {
    if (this.claimed) this.map.runtime.perform(endComputing, this.map.address, this.head);
    holders.delete(this);
  }
}

abstract class ComputationCall<R> extends WaitingCall<R> {
  protected readonly computation: Computation;

  constructor(computation: Computation, cases: number) {
    super(computation.map.runtime, cases);
    this.computation = computation;
  }

  protected override beganAt(): number {
    return this.computation.began;
  }

  describe(): string {
    return `getOrCompute(${show(this.computation.key)}) on ${this.computation.map.label()}`;
  }
}

class ClaimCall extends ComputationCall<void> {
  protected offer(): boolean {
    const { map, head } = this.computation;
    return offerToCompute(this.heap, map.address, head, this.node(0));
  }

  protected result(_index: number, outcome: Outcome): void {
    if (outcome === Outcome.DONE) holders.add(this.computation);
  }
}

class FunctionCall<V> extends ComputationCall<V> {
  follow(promised: PromiseLike<V>, options: WaitOptions | undefined): Promise<V> {
    Promise.resolve(promised).then(
      (value) => this.finishWith(value),
      (error: unknown) => this.abort(error),
    );
    return this.promise(options);
  }

  protected offer(): boolean {
    return false;
  }

  /** With no case of its own, only a cancellation decides the waiter, and that has no result. */
  protected result(): V {
    return undefined as V;
  }

  override describe(): string {
    return `the function of ${super.describe()}`;
  }
}
