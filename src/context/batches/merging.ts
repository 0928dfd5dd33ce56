// A `reduce` merges the results of each thread into one part, where they arise. The last fiber to leave a thread hands that
// in: it merges it with the part that the list has so far, and leaves the outcome there.

import { isThenable } from "../../shared/base/checks.js";
import { decode } from "../../shared/codec/decode.js";
import { discard } from "../../shared/memory/cell.js";
import { copyHere } from "../attachments/copy.js";
import { gatherAttachments } from "../attachments/incoming.js";
import { OutgoingAttachments } from "../attachments/outgoing.js";
import { valueCellOf } from "../fiber/fiber-record.js";
import { refuseGenerator } from "../fiber/results.js";
import type { Runner } from "../fiber/runner.js";
import { load, type WorkerServices } from "../task/load.js";
import { nameItems } from "./item-errors.js";
import type { ItemCall, ListHandle, ListSetup } from "./list-handle.js";
import { movePart } from "./list-record.js";

/** Returns a function that calls `call`, and merges the result into the thread's part. */
export async function merging(
  list: ListHandle,
  call: ItemCall,
  setup: ListSetup,
  services: WorkerServices,
): Promise<ItemCall> {
  const { fn, over, explain = (error) => error } = await load(setup.mergeCode as string, services);
  const own = over?.(setup.arguments) ?? fn;
  const rethrow = (error: unknown): never => {
    throw explain(error);
  };
  const merge = (a: unknown, b: unknown): unknown => {
    try {
      const merged = own(a, b);
      return isThenable(merged) ? Promise.resolve(merged).catch(rethrow) : merged;
    } catch (error) {
      return rethrow(error);
    }
  };
  list.merge = merge;
  const { part, runtime } = list;
  // The part is taken out while it is merged. An item that ends meanwhile starts another, and the two meet afterwards.
  const add = (value: unknown): unknown => {
    if (part.length === 0) return void part.push(value);
    const merged = merge(part.pop(), value);
    return merged instanceof Promise ? merged.then(add) : add(merged);
  };
  // `merge` may change or keep what it gets, so it gets a copy, as it would if the result had come from another thread.
  const addCopy = (result: unknown, index: number): unknown => {
    let copy: unknown;
    try {
      refuseGenerator(result);
      copy = copyHere(runtime, result, "result");
    } catch (error) {
      throw nameItems(error, [index]);
    }
    return add(copy);
  };
  return (item, index) => {
    const result = call(item, index);
    return isThenable(result) ? Promise.resolve(result).then((value) => addCopy(value, index)) : addCopy(result, index);
  };
}

export async function handInPart(list: ListHandle, fiber: Runner, own: unknown): Promise<void> {
  const { runtime, heap, address } = list;
  // The fiber's own cell is free until it ends, and is emptied if its thread dies.
  const cell = valueCellOf(fiber.record);
  for (let part = own; ; discard(heap, cell)) {
    while (movePart(heap, address, cell, false)) {
      part = await list.merge?.(part, decode(runtime, cell, await gatherAttachments(runtime, cell)));
    }
    const attachments = new OutgoingAttachments(runtime, "result", false);
    attachments.encode(cell, part);
    attachments.send();
    if (movePart(heap, address, cell, true)) return;
  }
}
