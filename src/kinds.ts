// This table says, for every kind of block in the heap, how it is freed, what happens to it when a thread dies, and
// which class is its handle. A new `Kind` does not compile until it has a row here.

import { Channel } from "./channel/channel.js";
import { emptyBatch } from "./channel/core/batch.js";
import { emptyChannel } from "./channel/core/buffer.js";
import { repairChannel } from "./channel/core/slow-path.js";
import { ActorHandle } from "./context/actor/actor-handle.js";
import { emptyActor, reclaimActor } from "./context/actor/actor-record.js";
import { emptyAttachment, repairAttachment } from "./context/attachments/attachment-record.js";
import { emptyItemBatch } from "./context/batches/batch-record.js";
import { ListHandle } from "./context/batches/list-handle.js";
import { emptyList } from "./context/batches/list-record.js";
import { contextFor } from "./context/context.js";
import { reclaimCall, reclaimFiber, withdrawFiber } from "./context/fiber/completion.js";
import { emptyFiberRecord } from "./context/fiber/fiber-record.js";
import { Nursery } from "./context/nursery/nursery.js";
import { repairPool } from "./context/pool/lifecycle.js";
import { emptyPool } from "./context/pool/pool-record.js";
import { Envelope } from "./context/scheduler/envelope.js";
import { emptyEnvelope, repairEnvelope } from "./context/scheduler/envelope-record.js";
import { reclaimScope, repairScope } from "./context/scope/cancellation.js";
import { emptyScope } from "./context/scope/scope-record.js";
import { emptyEntry } from "./shared/codec/entry.js";
import { emptyMessage } from "./shared/codec/message.js";
import { emptyMap, repairMap } from "./shared/data/map-record.js";
import { SharedMap } from "./shared/data/shared-map.js";
import { SharedValue } from "./shared/data/shared-value.js";
import { emptyTable } from "./shared/data/table.js";
import { emptyValue, repairValue } from "./shared/data/value-record.js";
import { emptyToken } from "./shared/interop/token-record.js";
import { Kind } from "./shared/memory/kind.js";
import { emptyPin } from "./shared/memory/objects.js";
import { emptyWaiter } from "./shared/memory/waiter-record.js";
import type { KindTable } from "./shared/runtime/kind-table.js";
import { emptyNotice } from "./shared/runtime/notice.js";
import { Atomic } from "./shared/sync/atomic.js";
import { keepIfHeld, Mutex } from "./shared/sync/mutex.js";
import { repairMutex } from "./shared/sync/mutex-record.js";
import { Semaphore } from "./shared/sync/semaphore.js";
import { emptyPermit, returnPermit } from "./shared/sync/semaphore-record.js";
import { WaitGroup } from "./shared/sync/wait-group.js";
import { repairWaitGroup } from "./shared/sync/wait-group-record.js";

export const KINDS: KindTable = {
  [Kind.CACHED]: {},
  [Kind.MESSAGE]: { empty: emptyMessage },
  [Kind.RING]: {},
  [Kind.ENTRY]: { empty: emptyEntry },
  [Kind.TABLE]: { empty: emptyTable },
  [Kind.BUCKETS]: {},
  [Kind.CLAIM]: {},
  [Kind.BATCH]: { empty: emptyBatch },
  [Kind.RAW]: {},
  [Kind.URGENT_MESSAGE]: { empty: emptyMessage },
  [Kind.WAITER]: { empty: emptyWaiter },
  [Kind.PIN]: { empty: emptyPin },
  [Kind.NOTICE]: { empty: emptyNotice },
  [Kind.WARNING]: { empty: emptyNotice },
  [Kind.FIBER]: { empty: emptyFiberRecord, reclaim: reclaimFiber, withdraw: withdrawFiber },
  [Kind.CODE]: {},
  [Kind.INQUIRY]: { empty: emptyNotice },
  [Kind.CALL]: { empty: emptyFiberRecord, reclaim: reclaimCall },
  [Kind.TOKEN]: { empty: emptyToken },
  [Kind.CHANNEL]: { empty: emptyChannel, repair: repairChannel, createHandle: (object) => new Channel(object) },
  [Kind.WAIT_GROUP]: { repair: repairWaitGroup, createHandle: (object) => new WaitGroup(object) },
  [Kind.ATOMIC]: { createHandle: (object) => new Atomic(object) },
  [Kind.MUTEX]: { repair: repairMutex, createHandle: (object) => new Mutex(object), onCollected: keepIfHeld },
  [Kind.SEMAPHORE]: { createHandle: (object) => new Semaphore(object) },
  [Kind.PERMIT]: { empty: emptyPermit, repair: returnPermit },
  [Kind.VALUE]: { empty: emptyValue, repair: repairValue, createHandle: (object) => new SharedValue(object) },
  [Kind.VALUE_STATE]: {},
  [Kind.MAP]: { empty: emptyMap, repair: repairMap, createHandle: (object) => new SharedMap(object) },
  [Kind.POOL]: { empty: emptyPool, repair: repairPool, createHandle: contextFor },
  [Kind.SCOPE]: {
    empty: emptyScope,
    reclaim: reclaimScope,
    repair: repairScope,
    createHandle: (object) => new Nursery(object),
  },
  [Kind.ENVELOPE]: { empty: emptyEnvelope, repair: repairEnvelope, createHandle: (object) => new Envelope(object) },
  [Kind.LIST]: { empty: emptyList, createHandle: (object) => new ListHandle(object) },
  [Kind.ITEM_BATCH]: { empty: emptyItemBatch },
  [Kind.ATTACHMENT]: { empty: emptyAttachment, repair: repairAttachment },
  [Kind.ACTOR]: { empty: emptyActor, reclaim: reclaimActor, createHandle: (object) => new ActorHandle(object) },
};
