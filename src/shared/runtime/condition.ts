import type { Heap } from "../memory/heap.js";
import { offerCondition } from "../memory/waiter-record.js";
import type { Handle } from "./handle.js";
import { WaitingCall } from "./waiting-call.js";

/** A condition is a state that an object comes to be in, such as a count of zero. */
export interface Condition {
  /** Messages call waiting for it by this word, as in `wait` on a WaitGroup. */
  readonly verb: string;
  /** The object's queue of waiters for it lies at this offset. */
  readonly queue: number;
  /** Says whether the object is in that state. It is called under the object's lock. */
  holds(heap: Heap, object: number): boolean;
}

export class ConditionCall extends WaitingCall<void> {
  private readonly handle: Handle;
  private readonly condition: Condition;

  constructor(handle: Handle, condition: Condition, detached = false) {
    super(handle.runtime, 1, detached);
    this.handle = handle;
    this.condition = condition;
  }

  protected offer(): boolean {
    const { address } = this.handle;
    return offerCondition(this.heap, address, address + this.condition.queue, this.node(0), this.condition.holds);
  }

  protected result(): void {}

  protected override onlyLooks(): boolean {
    return true;
  }

  describe(): string {
    return `${this.condition.verb} on ${this.handle.label()}`;
  }
}
