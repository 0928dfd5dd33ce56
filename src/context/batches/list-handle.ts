// This is one thread's handle for a list, which the caller and all the list's fibers on that thread share. It also has
// what the thread keeps from one of those fibers to the next.

import { ConditionCall } from "../../shared/runtime/condition.js";
import { Handle, type HeapObject } from "../../shared/runtime/handle.js";
import { addToSweep } from "../scope/scope-sweep.js";
import { type News, raiseNews, turnAfter } from "./list-record.js";

export type ItemCall = (item: unknown, index: number) => unknown;

/** Each fiber of a list is told these. */
export interface Terms {
  /** This says what a failed item does to the others. It may stop only its own fiber. */
  onError: "settle" | "stop" | "cancel";
  keepsResults: boolean;
  /** A fiber may begin an item while another of its own is in progress. */
  overlap: boolean;
  timeout: number;
  /** Results of this many bytes may wait for the caller to collect them. */
  aheadBytes: number;
}

/** An error about a value that cannot be copied begins with the name of its field here. */
export interface ListSetup {
  args: unknown[];
  /** These are the captured values of the function, and then those of `merge`, as `nameCaptured` looks for them. */
  arguments: unknown[];
  captures: number;
  mergeCode: string | undefined;
}

export class ListHandle extends Handle {
  /** This is the user's function with its further arguments, once a fiber has made that here. */
  call: ItemCall | Promise<ItemCall> | undefined = undefined;
  /** A `reduce` merges this thread's results into the one value in here. */
  readonly part: unknown[] = [];
  merge: ((a: unknown, b: unknown) => unknown) | undefined = undefined;
  /** This many of the list's fibers run on this thread. */
  fibers = 0;
  private users = 0;

  /**
   * Programs make lists by the million, so the handle lets go as soon as all who have entered it have left. The sweep is
   * for one that has arrived with a fiber which then never began.
   */
  constructor(object: HeapObject) {
    super(object, false);
    this.runtime.handles.rememberStrongly(this);
    addToSweep(this);
  }

  override publish(): void {}

  enter(): void {
    this.users++;
  }

  leave(): void {
    this.users--;
    this.releaseIfEnded();
  }

  releaseIfEnded(): boolean {
    if (this.users > 0) return false;
    if (this.pin.block !== 0) this.runtime.handles.forget(this);
    this.discard();
    // The sweep may keep the handle for a while yet.
    this.call = this.merge = undefined;
    return true;
  }

  raise(news: News): void {
    this.runtime.perform(raiseNews, this.address, news);
  }

  /** Resolves once the caller has done something since `turnsOf` gave `turns`. */
  nextTurn(turns: number): Promise<void> {
    return new ConditionCall(this, turnAfter(turns)).promise();
  }

  toString(): string {
    return "List()";
  }
}
