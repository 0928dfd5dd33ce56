// These are the pages of the reference. Each lists its exports in the order in which they are best read, by entry.

export const PAGES = [
  {
    file: "fibers.md",
    title: "Fibers and tasks",
    about: "Run a function on another thread, and choose what goes with it.",
    exports: {
      millrace: `spawn Fiber SpawnOptions withTransfer Spawnable tasks Tasks Task registerClass propagate
        ContextStorage Packing`,
    },
  },
  {
    file: "channels.md",
    title: "Channels",
    about: "Pass values between fibers. `WaitOptions` holds for every call that waits, on any page.",
    exports: { millrace: "Channel WaitOptions Sender Receiver ValueOf" },
  },
  {
    file: "select.md",
    title: "select and timers",
    about: "Wait for the first of several things.",
    exports: {
      millrace:
        "select selectSync trySelect after sleep ticker SelectOptions SelectCases SelectCase Selected Sending After",
    },
  },
  {
    file: "contexts.md",
    title: "Contexts",
    about: "Choose the threads that fibers run on, put limits on them, and run lists, streams and actors there.",
    exports: {
      millrace: `Parallel ExecutionContext ParallelOptions ConcurrentOptions ResourceLimits Concurrent Isolated
        Stream StreamOptions Actor ActorClass`,
    },
  },
  {
    file: "lists.md",
    title: "Lists",
    about:
      "Cut a range or a file into parts, and give options to a context's `map`, `mapStream`, `forEach` and `reduce`.",
    exports: {
      millrace: `splitRange RangePart splitFile FilePart ListOptions ListProgress MapOptions ItemOutcome MapStreamOptions
        ReduceOptions`,
    },
  },
  {
    file: "nurseries.md",
    title: "Nurseries",
    about: "Start fibers that end together, and cancel them.",
    exports: { millrace: "nursery collect shield Nursery NurseryOptions CollectOptions FiberInfo" },
  },
  {
    file: "scheduler.md",
    title: "Scheduler",
    about: "Run exclusive tasks, and report their progress.",
    exports: {
      millrace: "Scheduler TaskContext SchedulerOptions ScheduleOptions Schedulable ProgressScope Report Progress",
    },
  },
  {
    file: "shared-data.md",
    title: "Shared data",
    about: "Give all threads one value or one table, and copy it into no call.",
    exports: { millrace: "SharedValue SharedMap" },
  },
  {
    file: "shared-state.md",
    title: "Shared state",
    about: "Count, lock and wait across threads, and give handles to workers of your own.",
    exports: { millrace: "Atomic WaitGroup Mutex Semaphore Permit share attach unshare Token registerWithComlink" },
  },
  {
    file: "runtime.md",
    title: "Settings and statistics",
    about: "Set the program's limits, and see what it is doing.",
    exports: {
      millrace: "configure Settings dumpFibers FiberDump ContextStats ThreadStats Durations runtimeStats RuntimeStats",
    },
  },
  {
    file: "errors.md",
    title: "Errors",
    about:
      "Look up an error's code, with its causes and fixes. Each error keeps its `name` and `code` on every thread, " +
      "and passes `instanceof` there. A bad argument is a plain `TypeError` or `RangeError`, whose message says what to change.",
    listsCodes: true,
    exports: {
      millrace:
        "ClosedError CaptureError DataCloneError TimeoutError CanceledError LimitError DeadlockError WorkerDiedError",
    },
  },
  {
    file: "nats.md",
    title: "millrace/nats",
    about:
      "Run tasks and channels through a broker. The examples need `nats-server -js`, and " +
      "`millrace serve --nats 127.0.0.1:4222 --context math ./jobs.ts`.",
    exports: {
      "millrace/nats": `connect ConnectOptions Cluster RemoteContext RemoteContextOptions RemoteSpawnOptions RemoteStats
        RemoteChannel QueueOptions Server ServeOptions BrokerError`,
    },
  },
  {
    file: "plugins.md",
    title: "Plugins",
    about: "Bundle task modules and closures. Each plugin is the default export of its entry.",
    exports: {
      "millrace/esbuild": "default",
      "millrace/vite": "default VitePlugin",
      "millrace/webpack": "default WebpackPlugin",
      "millrace/next": "default",
    },
  },
];

/** A member's heading calls an instance by its class's name in lower camel case, unless the manual has a usual name. */
export const INSTANCE_NAMES = { ExecutionContext: "context", Nursery: "n", ClosedError: "error" };
