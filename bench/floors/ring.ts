// This is the bare ring: numbers in shared memory, with a lock at each end. It has no closing, no cancellation, no
// order among waiters and no care for a thread that dies, so it shows what is left of a channel's cost without them.
//
// Each end is one word, which holds its lock, a flag for those who sleep until it moves, and the count of the values
// that have passed it. So a value costs each end two atomic operations: one locks, and the other publishes and unlocks.

const LOCKED = 1;
const WATCHED = 2;
const STEP = 4;
const COUNT = -STEP;

/** These are the indices of the two ends. They are 128 bytes apart, since a core may fetch cache lines in pairs. */
const TAIL = 0;
const HEAD = 32;
/** Nobody writes this word, so reading it passes time and disturbs no other core. */
const UNUSED = 64;
const HEADER_BYTES = 384;

/** A side that cannot go on looks at the far end this many times before it sleeps. */
const LOOKS = 200;
/** Between looks it idles for one read a slot, up to this many. That lets the far side move a good stretch. */
const LONGEST_PAUSE = 1024;

/** This is all that a thread needs to join a ring. */
export interface RingMemory {
  buffer: SharedArrayBuffer;
  capacity: number;
}

export function newRingMemory(capacity: number): RingMemory {
  // With a power of two of slots, the counts can wrap.
  const slots = 2 ** Math.ceil(Math.log2(capacity));
  return { buffer: new SharedArrayBuffer(HEADER_BYTES + slots * Float64Array.BYTES_PER_ELEMENT), capacity };
}

function isBefore(count: number, limit: number): boolean {
  return ((limit - count) | 0) > 0;
}

export class Ring {
  private readonly ends: Int32Array;
  private readonly slots: Float64Array;
  private readonly mask: number;
  private readonly span: number;
  /** Each look takes the far end's cache line from its owner, so a side first idles for this many reads. */
  private readonly pause: number;
  /** The ends may go up to these counts. Each is renewed from the far end only when it has been reached. */
  private tailLimit = 0;
  private headLimit = 0;

  constructor({ buffer, capacity }: RingMemory) {
    this.ends = new Int32Array(buffer, 0, HEADER_BYTES / Int32Array.BYTES_PER_ELEMENT);
    this.slots = new Float64Array(buffer, HEADER_BYTES);
    this.mask = this.slots.length - 1;
    this.span = capacity * STEP;
    this.pause = Math.min(capacity, LONGEST_PAUSE);
  }

  /** Returns a promise only if it has to sleep. */
  send(value: number): Promise<void> | undefined {
    for (;;) {
      const tail = this.lock(TAIL);
      if (!isBefore(tail, this.tailLimit)) this.tailLimit = (this.countAt(HEAD) + this.span) | 0;
      if (tail !== this.tailLimit) {
        this.slots[(tail / STEP) & this.mask] = value;
        this.advance(TAIL, tail);
        return undefined;
      }
      const waking = this.waitFor(HEAD, (tail - this.span) | 0);
      if (waking) return waking.then(this.send.bind(this, value));
    }
  }

  /** Returns a promise only if it has to sleep. */
  receive(): Promise<number> | number {
    for (;;) {
      const head = this.lock(HEAD);
      if (!isBefore(head, this.headLimit)) this.headLimit = this.countAt(TAIL);
      if (head !== this.headLimit) {
        const value = this.slots[(head / STEP) & this.mask];
        this.advance(HEAD, head);
        return value;
      }
      const waking = this.waitFor(TAIL, head);
      if (waking) return waking.then(this.receive.bind(this));
    }
  }

  private countAt(end: number): number {
    return Atomics.load(this.ends, end) & COUNT;
  }

  /** Locks an end, and returns its count. */
  private lock(end: number): number {
    for (;;) {
      const word = Atomics.or(this.ends, end, LOCKED);
      if ((word & LOCKED) === 0) return word & COUNT;
    }
  }

  private advance(end: number, count: number): void {
    if (Atomics.exchange(this.ends, end, (count + STEP) | 0) & WATCHED) Atomics.notify(this.ends, end);
  }

  /** Unlocks the near end, and waits for the far one to move on from `count`. Returns a promise if it has to sleep. */
  private waitFor(far: number, count: number): Promise<unknown> | undefined {
    Atomics.and(this.ends, far === HEAD ? TAIL : HEAD, ~LOCKED);
    for (let look = 0; look < LOOKS; look++) {
      for (let read = 0; read < this.pause; read++) Atomics.load(this.ends, UNUSED);
      if (this.countAt(far) !== count) return undefined;
    }
    // The flag is in the word that moves, so either this side sees the move, or the mover sees the flag.
    const word = Atomics.or(this.ends, far, WATCHED) | WATCHED;
    if ((word & COUNT) !== count) return undefined;
    const sleep = Atomics.waitAsync(this.ends, far, word);
    return sleep.async ? sleep.value : undefined;
  }
}
