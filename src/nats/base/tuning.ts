// These are the defaults and the timing constants of `millrace/nats`. Times are milliseconds.

const MiB = 2 ** 20;

export const DEFAULT_ATTEMPTS = 3;
export const DEFAULT_LEASE_MS = 10_000;
export const DEFAULT_RETENTION_MS = 24 * 3_600_000;
export const DEFAULT_OUTAGE_TIMEOUT_MS = 60_000;
/** A list has this many tasks out at once. A `map`, whose items are all in memory anyway, has more. */
export const DEFAULT_WINDOW = 256;
export const MAP_WINDOW = 4096;

export const SHORTEST_LEASE_MS = 100;
export const SHORTEST_RETENTION_MS = 1000;
/** The broker counts in nanoseconds, in 64 bits, and a timer of Node's in milliseconds, in 32. */
export const LONGEST_MS = 2 ** 31 - 1;
export const MOST_REPLICAS = 5;

/** The client's own defaults take 20 s to give up on a host, four minutes to notice a dead link, and stop trying. */
export const CONNECTION_DEFAULTS = {
  timeout: 3000,
  pingInterval: 10_000,
  reconnectTimeWait: 500,
  maxReconnectAttempts: -1,
  noAsyncTraces: true,
};

/** A request that has had no answer for this long is made again. One to a leader that has died gets none. */
export const REQUEST_TIMEOUT_MS = 2500;
/** Each new try of a publish gets longer, up to this, so that a slow link still gets a large message through. */
export const LONGEST_REQUEST_MS = 20_000;
export const FIRST_BACKOFF_MS = 10;
export const LONGEST_BACKOFF_MS = 1000;
/** The broker remembers a message's id for this long. A retry that came later could store the message twice. */
export const DEDUPLICATION_MS = 120_000;

/** A server that closes waits for its fetches to expire. The broker wants at least two heartbeats in that time. */
export const FETCH_EXPIRY_MS = 3000;
/** After this many fetches in a row have expired with nothing, the consumer is checked. */
export const IDLE_FETCHES = 10;
/** A fetch that misses two of these is made again, which is how a new leader is found. */
export const FETCH_HEARTBEAT_MS = 1500;
/** A lease is renewed this many times within its length. */
export const BEATS_PER_LEASE = 4;

/** A consumer that may be at odds with its stream is looked at this often, and made afresh once stuck for this long. */
export const MEND_LOOK_MS = 500;
export const MEND_AFTER_MS = 2000;

/** A caller has at most this many tasks, and about this many bytes, on their way to or from the broker. */
export const MOST_IN_FLIGHT = 256;
export const MOST_BYTES_IN_FLIGHT = 8 * MiB;
/** A result that was lost on its way to the caller comes again after this long. */
export const RESULT_LEASE_MS = 3000;
/** The broker forgets a caller that has not asked for results for this long. One that comes back loses nothing. */
export const CALLER_IDLE_MS = 300_000;
/** The broker says nothing when a task expires or is purged, so a caller looks for its oldest this often. */
export const AUDIT_MS = 2500;

/** A server takes quick tasks ahead, to hide the way to the broker: this much work for each thread, and so many. */
export const LOOKAHEAD_MS = 10;
export const MOST_AHEAD = 256;
/** For the lookahead, this many bytes of a task count as a millisecond of work. */
export const BYTES_PER_MS = 100_000;
/** Tasks that were taken ahead go back to the queue if they are stuck for this long. */
export const GIVE_BACK_MS = 50;
/** Values up to this size go to and from a server's threads as strings. */
export const MOST_BYTES_AS_TEXT = 2048;
/** This many ids are remembered, of messages that a process has dealt with. */
export const REMEMBERED_IDS = 10_000;

/** A receive waits at least one round trip, unless it has already waited this long. */
export const ROUND_TRIP_MS = 250;

/** On a replicated channel, a send that follows another this closely trusts what that one learnt of the room. */
export const RUN_OF_SENDS_MS = 2;

export const OBJECT_CHUNK_BYTES = 128 * 1024;
/** A channel's object that is this much older than all the channel's messages belongs to none of them. */
export const ORPHAN_MS = 3_600_000;
