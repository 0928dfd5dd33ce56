// `millrace/nats` is a bundle of its own, so it cannot import the runtime's state. It is handed these functions
// instead, with which values, cancellation and async context follow the same rules across machines as across threads.

import { withSent } from "./channel/ops/send-many.js";
import { refuseGenerator } from "./context/fiber/results.js";
import { requestOf } from "./context/fiber/spawn-request.js";
import { forEachOf, mapOver, reduceOver } from "./context/lists/calls.js";
import { MapStream } from "./context/lists/map-stream.js";
import { importCode } from "./context/task/bundle.js";
import { currentStores, NO_STORES, nameStore, withStores } from "./context/task/propagation.js";
import { CodeKind, Task } from "./context/task/task.js";
import { combineErrors } from "./shared/base/failures.js";
import { settings } from "./shared/base/settings.js";
import { assign, define } from "./shared/codec/builders.js";
import { ownsItsClass, registeredNameOf, restoreClass, withoutItsClass } from "./shared/codec/classes.js";
import {
  brandOf,
  bufferBrandOf,
  contentsOfMap,
  contentsOfSet,
  hasProperties,
  isDense,
  tagOf,
  unboxed,
} from "./shared/codec/classify.js";
import { emptyError, errorFields, errorTypeOf } from "./shared/codec/error-fields.js";
import { tooDeep } from "./shared/codec/refusal.js";
import { Salvage } from "./shared/codec/salvage.js";
import { blameView, widerOf } from "./shared/codec/wide-views.js";
import { maxDepthOf, maxMessageBytesOf } from "./shared/memory/header.js";
import { patientTimer } from "./shared/runtime/clock.js";
import { existingRuntime } from "./shared/runtime/current.js";
import { currentFrame, inFrame } from "./shared/runtime/frame.js";
import { checkOptions } from "./shared/runtime/options.js";
import { onAbort, onCancel } from "./shared/runtime/signals.js";
import { CLOSE_OPTIONS, checkCall } from "./shared/runtime/wait-options.js";

/** Returns the limits in force. Only the thread that called `configure` has them anywhere but in the heap. */
function limits(): { maxMessageBytes: number; maxDepth: number } {
  const heap = existingRuntime()?.heap;
  return heap === undefined ? settings : { maxMessageBytes: maxMessageBytesOf(heap), maxDepth: maxDepthOf(heap) };
}

/** Returns the module's URL and the export's name for a member of `tasks()`, and `undefined` for any other value. */
function exportOf(task: unknown): { url: string; name: string } | undefined {
  if (!(task instanceof Task) || task.code[0] !== CodeKind.MODULE) return undefined;
  const end = task.code.indexOf("\n");
  return { url: task.code.slice(1, end), name: task.code.slice(end + 1) };
}

export const LOW_LEVEL = {
  assign,
  blameView,
  brandOf,
  bufferBrandOf,
  checkCall,
  checkOptions,
  CLOSE_OPTIONS,
  combineErrors,
  contentsOfMap,
  contentsOfSet,
  currentFrame,
  currentStores,
  define,
  emptyError,
  errorFields,
  errorTypeOf,
  exportOf,
  forEachOf,
  hasProperties,
  importCode,
  inFrame,
  isDense,
  limits,
  MapStream,
  mapOver,
  NO_STORES,
  nameStore,
  onAbort,
  onCancel,
  ownsItsClass,
  patientTimer,
  reduceOver,
  refuseGenerator,
  registeredNameOf,
  requestOf,
  restoreClass,
  Salvage,
  tagOf,
  tooDeep,
  unboxed,
  widerOf,
  withoutItsClass,
  withSent,
  withStores,
};
