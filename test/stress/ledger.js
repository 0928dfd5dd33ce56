// The record of one round, in shared memory so that it outlives the threads that write it.
//
// A value is an actor's number and a serial number. Each actor notes what it is about to do before it does it, so a
// death leaves in doubt only the call that it was in, and the check allows for exactly that.

export const SERIALS = 1 << 15;
export const LARGEST_BATCH = 6;

/** A round has this many further channels, which carry no values, and which actors race to close or to fail. */
export const RACES = 128;

/** This is how such a channel was seen to end. A failure is `FAILED` plus the number of the actor that caused it. */
export const Ending = { UNSEEN: 0, CLEAN: 1, FAILED: 2 };

export const Sending = { UNTOUCHED: 0, TRYING: 1, SENT: 2, REFUSED: 3 };

/** A round offers its limited context at most this many jobs. limits.js says what is noted of each. */
export const JOBS = 1 << 12;
const BYTES_PER_JOB = 5;

/** These are counted to show that a run has met them, and its report has each in these words. */
export const COUNTED = {
  REFUSED_FOR_ROOM: "sends refused by a full heap",
  CANCELED_QUEUED: "fibers cancelled while queued",
  MAPS: "maps",
  ATTACHED: "fibers that brought their attachments back",
  FAILED: "channels failed",
  OPERATIONS: "operations of clients",
  JOBS_OFFERED: "jobs offered to a limited context",
  JOBS_SHED: "jobs shed by maxQueue",
  JOBS_AFTER_READY: "jobs admitted after ready()",
  JOBS_RUN: "jobs started once",
  JOBS_TIMED_OUT: "jobs timed out",
  JOBS_KILLED: "jobs ended by killAfter",
  STREAMS_WHOLE: "streams read to their end",
  STREAMS_DIED: "streams cut off by a death",
  MAP_STREAMS_WHOLE: "mapStreams read to their end",
  MAP_STREAMS_DIED: "mapStreams cut off by a death",
  LISTS_WHOLE: "lists run to their end",
  REDUCED: "totals given by reduce",
  LISTS_DIED: "lists failed by a death",
  ITEMS_DIED: "items that died alone in a list with settled",
  CALLS: "calls answered by actors",
  CALLS_DIED: "calls failed by an actor's death",
  DUMPS_BY_VICTIMS: "dumps on threads that were to be killed",
  WRITES: "writes to shared maps and values",
  WRITES_REFUSED: "writes refused by a full heap",
  READS: "reads of shared maps and values",
  WALKS: "walks over a shared map",
  CHANGES: "changes of a shared value that were waited for",
  COMPUTED: "values given by getOrCompute",
  TAKEN_OVER: "computations taken over from a leader that failed",
  PERMITS: "permits released",
  PERMITS_DIED: "permits that died with their thread",
};

export const Count = Object.fromEntries(Object.keys(COUNTED).map((name, index) => [name, index]));

/** Adds to a count, and returns what it was before. */
export const note = ({ counts }, count, amount = 1) => Atomics.add(counts, count, amount);

export const shared = (Type, length) => new Type(new SharedArrayBuffer(length * Type.BYTES_PER_ELEMENT));

export function createLedger(actors) {
  return {
    sending: shared(Uint8Array, actors * SERIALS),
    receipts: shared(Uint8Array, actors * SERIALS),
    /** For each actor: how many values its current call may be holding. */
    holding: shared(Int32Array, actors),
    /** For each race: its ending, and how many calls were told that they had won it. */
    endings: shared(Int32Array, RACES),
    wins: shared(Int32Array, RACES),
    jobs: shared(Uint8Array, JOBS * BYTES_PER_JOB),
    counts: shared(Int32Array, Object.keys(Count).length),
  };
}

/** Throws if anybody has seen the channel of this race end in another way. */
export function noteEnding({ endings }, race, ending) {
  const earlier = Atomics.compareExchange(endings, race, Ending.UNSEEN, ending);
  if (earlier !== Ending.UNSEEN && earlier !== ending)
    throw new Error(`race ${race} ended as ${earlier} and ${ending}`);
}

/** Throws unless values were conserved. Returns how many were received, how many died, and the round's counts. */
export function audit({ sending, receipts, holding, endings, wins, counts }) {
  if (wins.some((count) => count > 1)) throw new Error("a channel was closed or failed twice");
  let [received, missing] = [0, 0];
  for (let value = 0; value < sending.length; value++) {
    const state = sending[value];
    if (receipts[value] > 1) throw new Error(`value ${value} was received ${receipts[value]} times`);
    if (receipts[value] === 1 && (state === Sending.UNTOUCHED || state === Sending.REFUSED)) {
      throw new Error(`value ${value} was received, though its send failed or never began`);
    }
    received += receipts[value];
    if (state === Sending.SENT && receipts[value] === 0) missing++;
  }
  const excused = holding.reduce((sum, count) => sum + count, 0);
  if (missing > excused) throw new Error(`${missing} values are lost, and dead receivers held ${excused} at most`);
  counts[Count.FAILED] = endings.filter((ending) => ending >= Ending.FAILED).length;
  return { received, missing, counts };
}
