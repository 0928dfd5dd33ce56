import type { Heap } from "../memory/heap.js";
import { offerCondition } from "../memory/waiter-record.js";
import type { Handle } from "./handle.js";
import { Wait } from "./waiting-call.js";

/** Something that an object comes to be, such as a count of zero. */
export interface Condition {
  /** The verb in a message: `wait` on a WaitGroup. */
  readonly verb: string;
  /** The queue's offset in the object. */
  readonly queue: number;
  holds(heap: Heap, object: number): boolean;
}

export class ConditionWait extends Wait<void> {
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

  describe(): string {
    return `${this.condition.verb} on ${this.handle.label()}`;
  }
}
