// A fiber's arguments travel as one list: the user's own, then a closure's captured values, a stream's channel, and the
// propagated stores. The adapters take the last two off again.

import type { Runtime } from "../../shared/runtime/runtime.js";
import { ArgumentAttachments } from "../attachments/outgoing.js";
import { AdapterKind } from "../task/adapter.js";
import { type Captured, nameCaptured, withCaptured } from "../task/closure.js";
import type { Adapter } from "../task/load.js";
import { NO_STORES, nameStore, type Stores, withStores } from "../task/propagation.js";
import type { SpawnedFiber } from "./fiber.js";
import { FiberFlag, Numbers, setFlag, valueCellOf } from "./fiber-record.js";
import type { SpawnRequest } from "./spawn-request.js";

export const STORES: Adapter = {
  kind: AdapterKind.STORES,
  wrap:
    ({ fn }) =>
    (...args) =>
      withStores(args.pop() as Stores, () => fn(...args)),
};

/** Says whether the record itself can hold these arguments. */
export function areFewNumbers(args: unknown[]): args is number[] {
  if (args.length > Numbers.MOST) return false;
  for (let index = 0; index < args.length; index++) if (typeof args[index] !== "number") return false;
  return true;
}

/** Copies all that the request takes along into a message. Nothing is moved before the attachments' `send`. */
export function storeArguments(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  request: SpawnRequest,
  captured: Captured | undefined,
  stores: Stores,
): ArgumentAttachments {
  const { output, options } = request;
  let args = captured ? withCaptured(request.args, captured) : request.args;
  if (output !== undefined) args = [...args, output];
  if (stores !== NO_STORES) args = [...args, stores];
  const single = args.length === 1;
  const cell = valueCellOf(fiber.record);
  const attachments = new ArgumentAttachments(
    runtime,
    single ? "arguments[0]" : "arguments",
    !single,
    options.transfer,
  );
  try {
    attachments.encode(cell, single ? args[0] : args);
  } catch (error) {
    const named = stores === NO_STORES ? error : nameStore(error, `arguments[${args.length - 1}]`);
    throw captured ? nameCaptured(named, captured, request.args.length) : named;
  } finally {
    if (attachments.watching) fiber.attachments = attachments;
  }
  setFlag(runtime.heap, fiber.record, single ? FiberFlag.ONE_ARGUMENT : FiberFlag.ARGUMENT_LIST);
  return attachments;
}
