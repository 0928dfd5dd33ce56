// These are the waits for a shared value's next version.

import type { Handle } from "../runtime/handle.js";
import type { Runtime } from "../runtime/runtime.js";
import { checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { WaitingCall } from "../runtime/waiting-call.js";
import { offerChange, readVersion } from "./value-record.js";

/** This call gives the current version, once that is not `version`. */
export class ChangeCall extends WaitingCall<number> {
  private readonly state: number;
  private readonly version: number;
  private readonly handle: Handle | undefined;

  /** Without a handle the call is the thread's own, and no fiber's. Its maker then keeps the state alive. */
  constructor(runtime: Runtime, state: number, version: number, handle?: Handle) {
    super(runtime, 1, handle === undefined);
    this.state = state;
    this.version = version;
    this.handle = handle;
  }

  protected offer(): boolean {
    return offerChange(this.heap, this.state, this.node(0), this.version);
  }

  protected result(): number {
    return readVersion(this.heap, this.state);
  }

  protected override onlyLooks(): boolean {
    return true;
  }

  /** Ends the wait as if the value had changed. */
  stop(): void {
    this.finishWith(this.version);
  }

  describe(): string {
    return `a change of ${this.handle?.label()}`;
  }
}

/** Gives what `read` gives: at once, and then whenever the version is no longer the one that was read. */
export function changesOf<T>(
  handle: Handle,
  state: number,
  read: () => { version: number; value: unknown },
  options: WaitOptions | undefined,
): AsyncIterableIterator<T> {
  let call: ChangeCall | undefined;
  let ended = false;
  async function* values(): AsyncGenerator<T, undefined> {
    for (let seen = Number.NaN; !ended; ) {
      checkCall(options);
      call = new ChangeCall(handle.runtime, state, seen, handle);
      await call.promise(options);
      if (ended) return;
      const { version, value } = read();
      seen = version;
      yield value as T;
    }
  }
  const generator = values();
  const end = generator.return.bind(generator);
  // By itself, a generator would return only once the `next` that waits had got its value.
  generator.return = (value) => {
    ended = true;
    call?.stop();
    return end(value);
  };
  return generator;
}
