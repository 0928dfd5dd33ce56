// A slot is one way of the bare call. It holds one number, and has one writer and one reader, which take turns.

/** Each slot has a pair of cache lines to itself, since a core may fetch two at once. */
export const SLOT_BYTES = 128;

/** These are indices among the slot's words, and then among its numbers. */
const TURN = 0;
const ASLEEP = 1;
const VALUE = 1;

/** The reader looks this many times before it sleeps. That outlasts a wake-up, or the two sides would sleep in turn. */
const LOOKS = 20_000;

export class Slot {
  private readonly words: Int32Array;
  private readonly numbers: Float64Array;
  /** This counts the numbers that this side has put or taken. */
  private turn = 0;

  constructor(buffer: SharedArrayBuffer, index: number) {
    this.words = new Int32Array(buffer, index * SLOT_BYTES, 2);
    this.numbers = new Float64Array(buffer, index * SLOT_BYTES, 2);
  }

  put(value: number): void {
    this.numbers[VALUE] = value;
    this.turn = (this.turn + 1) | 0;
    Atomics.store(this.words, TURN, this.turn);
    if (Atomics.load(this.words, ASLEEP) === 1) Atomics.notify(this.words, TURN);
  }

  /** Returns a promise only if it has to sleep. */
  take(): Promise<number> | number {
    for (let look = 0; look < LOOKS; look++) {
      if (Atomics.load(this.words, TURN) !== this.turn) return this.read();
    }
    return this.sleep();
  }

  private read(): number {
    this.turn = (this.turn + 1) | 0;
    return this.numbers[VALUE];
  }

  /** The flag goes up before the last look, and the writer reads it after its store, so no wake-up is lost. */
  private async sleep(): Promise<number> {
    Atomics.store(this.words, ASLEEP, 1);
    while (Atomics.load(this.words, TURN) === this.turn) await Atomics.waitAsync(this.words, TURN, this.turn).value;
    Atomics.store(this.words, ASLEEP, 0);
    return this.read();
  }
}
