// Every constant that decides how long the runtime spins, sleeps or waits is here, with its reason.
//
// A name ends in its unit. MS is milliseconds. A STEP is one turn of the loop in `pause`, which takes a few
// nanoseconds. Any other ending names what is counted.

// Locks

/** A lock is held for well under a microsecond, so a thread first spins for this many rounds of growing pauses. */
export const LOCK_SPIN_ROUNDS = 12;
/**
 * After that the holder has probably lost its core. Unlocking wakes nobody, so the thread sleeps this long at a time.
 */
export const LOCK_SLEEP_MS = 0.05;
/** An external worker that holds a lock for this long has been stopped, and nobody has seen it exit yet. */
export const EXTERNAL_LOCK_TIMEOUT_MS = 5000;
/**
 * The supervisor and the reaper first give up on a lock this soon, since they may have yet to hear of its holder's
 * death.
 */
export const FIRST_LOCK_TIMEOUT_MS = 2;
/** That time-out doubles at each retry, up to this, so that a holder that is only short of a core cannot stop them. */
export const LAST_LOCK_TIMEOUT_MS = 1024;
/** They retry after this delay, which is the shortest that lets the event loop deliver an `exit` event. */
export const LOCK_RETRY_DELAY_MS = 1;

// Waiting for mail

/** A thread first reads its wake word this many times, in a few microseconds, which catches a reply that is on its way. */
export const SPIN_LOOKS = 500;
/** A call between two sleeping threads takes two wake-ups through the kernel, so while that pays one spins for as long. */
export const LONG_SPIN_MS = 0.1;
/** After that it may block for this long, which is half of what its timers can tell apart. */
export const NAP_MS = 0.5;
/** A spin that keeps failing is skipped at most this many times in a row, so that a thread notices when it pays again. */
export const LONGEST_BACKOFF_CHANCES = 64;

// Waiting at a full or empty buffer

/**
 * A call spins for about this long at a buffer whose far end is busy, which costs less than parking and being woken.
 */
export const BUFFER_SPIN_STEPS = 6000;
/**
 * It looks at least this often, however long its pauses are, so a fast stream sits out its partner's garbage
 * collection.
 */
export const LEAST_BUFFER_LOOKS = 40;
/** The pause between two looks is this short when values come one by one, so that a lone reply is seen at once. */
export const SHORTEST_PAUSE_STEPS = 8;
/**
 * Each look takes the far end's cache line away, so the pause grows by this much for each value that the last one
 * found.
 */
export const PAUSE_PER_VALUE_STEPS = 32;
/** The pause grows no further than this, which bounds the delay that it adds when a stream slows down. */
export const LONGEST_PAUSE_STEPS = 1024;
/** A select with more cases than this does not spin, since each look tries them all. */
export const MOST_SPINNING_CASES = 8;

// Sharing a thread with its event loop

/** Fibers that are always ready give the event loop a turn this often, which is the resolution of its timers. */
export const TIME_SLICE_MS = 1;
/** A thread that stays awake for less than this starts no time slice, since starting one costs a turn of the loop. */
export const BRIEF_WAKE_MS = 0.25;
/**
 * While two readings of the clock are closer together than this, calls are so quick that they are counted and not
 * timed.
 */
export const QUICK_STRIDE_MS = 0.1;
/** At most this many calls pass between two readings, which bounds how far slower calls can overrun a slice. */
export const LONGEST_STRIDE_CALLS = 64;
/**
 * Async context stays on for this long after its last use, so that a run of nurseries does not switch it for each one.
 */
export const ASYNC_CONTEXT_LINGER_MS = 50;

/** A thread looks through its handles of scopes this long after it has used one, to let go of those that have ended. */
export const SCOPE_SWEEP_DELAY_MS = 50;
/** It also looks whenever their number has doubled and grown by this many, which keeps the cost for each constant. */
export const SCOPE_SWEEP_SLACK_HANDLES = 32;

// Clocks

/** The wall clock counts whole milliseconds, and timers may fire one early, so a gap this small means nothing. */
export const CLOCK_TOLERANCE_MS = 2;
/** A time limit of the runtime's own is counted in this many parts, and a pause of the process uses up only one. */
export const PATIENCE_STEPS = 10;

// Placing fibers on threads

/** A thread without fibers ends after this long by default, which outlasts the gaps in steady work. */
export const DEFAULT_IDLE_TIMEOUT_MS = 5000;
/**
 * A thread with fibers that has not come for its share after this long, a few time slices, is deep in a computation.
 */
export const BUSY_GRACE_MS = 4;
/** A thread without fibers is given longer, because it can only be short of a core or running a stray timer. */
export const EMPTY_GRACE_MS = 100;
/**
 * A module that takes longer than this to load, perhaps because it awaits a fiber, no longer holds up other fibers. Nor
 * does a thread that takes longer to start.
 */
export const LOADING_GRACE_MS = 1000;
/** A thread takes at most this many fibers before it compares loads again, since the last comparison goes stale. */
export const LARGEST_QUOTA_FIBERS = 64;
/**
 * A thread that gets to its queue only once a time slice starts this many at a time, or the queue would barely move.
 */
export const CROWDED_START_FIBERS = 64;
/** A thread may hold back for this long after a fiber that waits for the host, which outlasts the read of a file. */
export const USUAL_HOLD_MS = 5;
/** It never holds back for longer than this, so a fiber that has waited longer is not taken to be about to compute. */
export const LONGEST_HOLD_MS = 20;
/** A fiber that computes for less than this holds nobody up, and earns its thread no time to hold back. */
export const LIGHT_FIBER_MS = 0.2;
/** A thread may idle for this share of the time that it has computed beyond that, which bounds what a wrong guess costs. */
export const HOLD_EARNING_SHARE = 0.5;
/** A thread lets go of a shared buffer's loan once it has not used it for between one and two of these. */
export const LOAN_LINGER_MS = 100;

// Streams of work

/**
 * A batch of `mapStream` should take about this long, since a cold spawn and its wake-ups cost a few tenths of a ms.
 * For the same reason, a result may wait this long for others if its caller has only just been woken.
 */
export const BATCH_MS = 8;
/** A batch that has taken this long to read is sent as it is, since its source is slow although it never yields. */
export const BATCH_FILL_MS = 2;
/** Each thread has this many batches in the default window, so that it has work while the reader is without a core. */
export const WINDOW_BATCHES = 4;
/** This is the least time between two calls of a list's `onProgress`. */
export const PROGRESS_PAUSE_MS = 50;
/** After an error, a consumer waits this long for each item before it, which outlasts the start of a thread. */
export const PREFIX_GRACE_MS = 1000;
/** A source that is returned in the middle of a read gets this long to end, since that read may never finish. */
export const SOURCE_RETURN_MS = 250;

// Exit and deadlock

/** `dumpFibers` waits this long for a thread to answer, and then takes it to be computing. */
export const INQUIRY_MS = 400;
/**
 * The main thread waits this long before it asks whether all threads are stuck, since asking wakes every one of them.
 */
export const DEADLOCK_CHECK_DELAY_MS = 100;
/** It asks sooner whether the process may end, because this delay is added to the program's running time. */
export const EXIT_CHECK_DELAY_MS = 25;
/**
 * Deno has no event for an idle loop, so a thread asks at growing intervals. This bound limits how late a verdict is.
 */
export const LONGEST_DENO_IDLE_CHECK_MS = 100;
/** A thread without fibers looks at least this often for the end of its writes, if timers or sockets hide that. */
export const LONGEST_SETTLING_PAUSE_MS = 32;
/** It takes this many looks in a row, since one may fall between two steps that `setImmediate` joins. */
export const SETTLED_LOOKS = 3;
/** Work that the host does not list gets this long to end, because it may be an addon that only waits. */
export const UNKNOWN_WORK_MS = 5000;
/** It gets only this long where it is as likely to be something that waits, since this delays the end of a program. */
export const DOUBTFUL_WORK_MS = 500;
/**
 * A program that has ended waits this long for a thread to begin its exit listeners, and for a blocking call in one. A
 * stray timer may be keeping the thread for ever, and nobody may be left to answer the call.
 */
export const EXIT_LISTENER_WAIT_MS = 1000;
/** A thread that has not ended this long after it was told to is taken to be in a system call. Ending takes about 5. */
export const ABANDON_AFTER_MS = 200;
/**
 * A cancelled fiber whose thread still loads its code is killed this much later than `killAfter` says. The next thread
 * would have to load the same code, so a pool with a short time limit would never get warm.
 */
export const LOADING_KILL_MS = 10_000;
/** The context that runs the fibers of preloads keeps an idle thread only this long, as preloads end soon. */
export const PRELOAD_IDLE_TIMEOUT_MS = 100;

// The scheduler, and output

/**
 * A task that waits on a `SharedArrayBuffer` shows the scheduler no sign of life, and may be waiting for the very
 * exclusive task that is held back for one. So where tasks have such buffers, the hold ends this long after the call.
 */
export const SILENT_TASK_HOLD_MS = 50;
/** A scope reports its progress at most this often, which is as fast as a display can show it. */
export const PROGRESS_INTERVAL_MS = 20;
/** A full non-blocking pipe offers nothing to wait on, so a thread's output is tried again after this short sleep. */
export const FULL_PIPE_RETRY_MS = 1;
/** The main thread blocks this long for another to finish a line. After that the reader is slow, and it goes on. */
export const OUTPUT_LOCK_WAIT_MS = 10;
/** It tries again this much later, since a wait that does not block could not keep the process alive. */
export const OUTPUT_RETRY_MS = 2;
/** Where it cannot try again, it waits this long, and then tears the line in place of hanging. */
export const EXIT_OUTPUT_WAIT_MS = 1000;

/** A module that fails to load is loaded afresh by each of this many later spawns on its thread, however quick. */
export const FREE_RELOADS = 256;
/** After those, each pause between two attempts is longer than the last by this much. */
export const RELOAD_SPACING_MS = 100;
/** An engine keeps every attempt in memory, so a thread makes no more than this many. They last for about two days. */
export const MOST_RELOADS = 2048;
