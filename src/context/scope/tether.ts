// A stream joins no nursery, since it may outlive the one that it is read in. But if that is cancelled, the stream must
// end with it. A tether is a child scope that its parent waits for only once it has been cancelled.

import { currentFrame } from "../../shared/runtime/frame.js";
import { newObject } from "../../shared/runtime/handle.js";
import { onCancel } from "../../shared/runtime/signals.js";
import { CancelScope } from "./cancel-scope.js";
import { createScope, endBody, openScope, poolOfScope } from "./scope-record.js";
import { Policy } from "./scope-state.js";

export class Tether {
  private readonly stop: (error: Error) => Promise<unknown>;
  /** This is the scope of the latest reader. */
  private reader: CancelScope | undefined = undefined;
  private undo: (() => void)[] = [];

  /** `stop` ends the stream with a cancellation's error, and resolves once its work has ended. */
  constructor(stop: Tether["stop"]) {
    this.stop = stop;
  }

  /** Ties the stream to the scope that the caller runs under, in place of any other. */
  tieToCaller(): void {
    const reader = currentFrame()?.canceler as CancelScope | undefined;
    if (reader === this.reader || this.reader?.canceling) return;
    this.untie();
    this.reader = reader;
    if (reader === undefined || reader.ended) return;
    const { runtime, heap, address } = reader;
    const scope = new CancelScope(
      newObject(runtime, createScope, poolOfScope(heap, address), address, Policy.TETHER, {}),
    );
    openScope(heap, scope.address, address);
    this.undo.push(() => {
      if (!scope.ended) runtime.perform(endBody, scope.address);
      scope.releaseWhenEnded();
    });
    const untie = (): void => this.untie();
    this.undo.push(reader.onOver(() => reader.canceling || untie()));
    this.undo.push(onCancel(reader, () => this.stop(reader.canceledError()).then(untie, untie)));
  }

  untie(): void {
    for (const undo of this.undo.splice(0)) undo();
  }
}
