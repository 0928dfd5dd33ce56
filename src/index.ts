import { setUp } from "./assembly.js";

export { Channel, type Receiver, type Sender, type Sending, type ValueOf } from "./channel/channel.js";
export {
  type SelectCase,
  type SelectCases,
  type Selected,
  type SelectOptions,
  select,
  selectSync,
  trySelect,
} from "./channel/select.js";
export { type After, after, sleep, ticker } from "./channel/timers.js";
export type { Actor } from "./context/actor/actor.js";
export { Concurrent, ExecutionContext, Isolated, Parallel } from "./context/context.js";
export { dumpFibers, type FiberDump } from "./context/dump.js";
export type { Fiber } from "./context/fiber/fiber.js";
export type { SpawnOptions } from "./context/fiber/spawn-request.js";
export { withTransfer } from "./context/fiber/with-transfer.js";
export type {
  ItemOutcome,
  ListOptions,
  ListProgress,
  MapOptions,
  MapStreamOptions,
  ReduceOptions,
} from "./context/lists/options.js";
export { type FilePart, splitFile } from "./context/lists/split-file.js";
export { type RangePart, splitRange } from "./context/lists/split-range.js";
export { type CollectOptions, collect, type NurseryOptions, nursery, shield } from "./context/nurseries.js";
export type { FiberInfo, Nursery } from "./context/nursery/nursery.js";
export type { ConcurrentOptions, ParallelOptions } from "./context/options.js";
export type { Durations } from "./context/pool/histogram-record.js";
export type { ProgressScope, Report } from "./context/scheduler/progress.js";
export type { Schedulable, TaskContext } from "./context/scheduler/scheduler.js";
export { Scheduler } from "./context/scheduler/scheduler.js";
export type { ScheduleOptions } from "./context/scheduler/submit.js";
export type { Progress } from "./context/scheduler/tallies.js";
export type { SchedulerOptions } from "./context/scheduler/wire.js";
export { spawn } from "./context/spawn.js";
export { type ContextStats, type RuntimeStats, runtimeStats, type ThreadStats } from "./context/stats.js";
export type { Stream, StreamOptions } from "./context/stream/stream.js";
export { type ContextStorage, type Packing, propagate } from "./context/task/propagation.js";
export { type ActorClass, type Spawnable, type Task, type Tasks, tasks } from "./context/task/task.js";
export {
  CanceledError,
  CaptureError,
  ClosedError,
  DataCloneError,
  DeadlockError,
  LimitError,
  TimeoutError,
  WorkerDiedError,
} from "./shared/base/errors.js";
export type { Settings } from "./shared/base/settings.js";
export { registerClass } from "./shared/codec/classes.js";
export { SharedMap } from "./shared/data/shared-map.js";
export { SharedValue } from "./shared/data/shared-value.js";
export type { ResourceLimits } from "./shared/host/threads.js";
export { registerWithComlink } from "./shared/interop/comlink.js";
export { attach, share, type Token, unshare } from "./shared/interop/share.js";
export { configure } from "./shared/runtime/configure.js";
export type { WaitOptions } from "./shared/runtime/wait-options.js";
export { Atomic } from "./shared/sync/atomic.js";
export { Mutex } from "./shared/sync/mutex.js";
export { type Permit, Semaphore } from "./shared/sync/semaphore.js";
export { WaitGroup } from "./shared/sync/wait-group.js";

setUp();
