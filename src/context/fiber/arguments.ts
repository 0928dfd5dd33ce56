// A fiber's arguments travel as one list: the user's own, then a closure's captured values, a stream's channel, and the
// propagated stores. The runner takes the last two off again, by the record's flags.

import { encode } from "../../shared/codec/encode.js";
import { bytesIn } from "../../shared/memory/cell.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { type Captured, nameCaptured, withCaptured } from "../task/closure.js";
import { currentStores, NO_STORES, nameStore } from "../task/propagation.js";
import { ArgumentAttachments } from "./attachments.js";
import type { SpawnedFiber } from "./fiber.js";
import { FiberFlag, setFlag, valueCellOf } from "./fiber-record.js";
import type { SpawnRequest } from "./spawn-request.js";

/** Copies all that the request takes along into the fiber's record. Nothing is moved before `sendAttachments`. */
export function storeArguments(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  request: SpawnRequest,
  captured: Captured | undefined,
): void {
  const { output, stores = currentStores(), weigh } = request;
  let args = captured ? withCaptured(request.args, captured) : request.args;
  if (output !== undefined) args = [...args, output];
  if (stores !== NO_STORES) {
    args = [...args, stores];
    setFlag(runtime.heap, fiber.record, FiberFlag.STORES);
  }
  try {
    storeList(runtime, fiber, args, request.options.transfer);
  } catch (error) {
    const named = stores === NO_STORES ? error : nameStore(error, `arguments[${args.length - 1}]`);
    throw captured ? nameCaptured(named, captured, request.args.length) : named;
  }
  fiber.weigh = weigh;
  weigh?.(bytesIn(runtime.heap, valueCellOf(fiber.record)));
}

function storeList(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  args: unknown[],
  transfer: readonly object[] | undefined,
): void {
  const single = args.length === 1;
  if (args.length === 0 && transfer === undefined) return;
  const cell = valueCellOf(fiber.record);
  if (single && typeof args[0] === "number" && transfer === undefined) encode(runtime, cell, args[0]);
  else {
    fiber.attachments = new ArgumentAttachments(runtime, single ? "arguments[0]" : "arguments", !single, transfer);
    fiber.attachments.encode(cell, single ? args[0] : args);
  }
  setFlag(runtime.heap, fiber.record, single ? FiberFlag.ONE_ARGUMENT : FiberFlag.ARGUMENT_LIST);
}

/** Sends what could not go into the record. This comes last in a spawn, since a transfer cannot be undone. */
export function sendAttachments(runtime: Runtime, fiber: SpawnedFiber<unknown>): void {
  fiber.sentAttachments = fiber.attachments?.send(fiber.id) === true;
  if (fiber.sentAttachments) setFlag(runtime.heap, fiber.record, FiberFlag.ATTACHMENTS);
  if (fiber.attachments?.watching === false) fiber.attachments = undefined;
}
