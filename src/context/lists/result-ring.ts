// A stream's results come in any order, and wait here for its consumer, each at its place.

const FIRST_SIZE = 16;
const EMPTY = -1;

export class ResultRing {
  /** This is the place of the next result to be taken. */
  taken = 0;
  /** The results that wait have this many bytes in all. */
  bytes = 0;
  private values: unknown[] = new Array(FIRST_SIZE).fill(undefined);
  /** This has the bytes of each result, or EMPTY. Its length is a power of two. */
  private sizes = new Float64Array(FIRST_SIZE).fill(EMPTY);

  put(place: number, value: unknown, bytes: number): void {
    while (place - this.taken >= this.sizes.length) this.grow();
    const at = place & (this.sizes.length - 1);
    this.values[at] = value;
    this.sizes[at] = bytes;
    this.bytes += bytes;
  }

  has(place: number): boolean {
    return place - this.taken < this.sizes.length && this.sizes[place & (this.sizes.length - 1)] !== EMPTY;
  }

  /** Removes the next result, which must be there. */
  take(): unknown {
    const at = this.taken++ & (this.sizes.length - 1);
    const value = this.values[at];
    this.bytes -= this.sizes[at];
    this.values[at] = undefined;
    this.sizes[at] = EMPTY;
    return value;
  }

  private grow(): void {
    const { values, sizes, taken } = this;
    const { length } = sizes;
    this.values = new Array(2 * length).fill(undefined);
    this.sizes = new Float64Array(2 * length).fill(EMPTY);
    for (let place = taken; place < taken + length; place++) {
      this.values[place & (2 * length - 1)] = values[place & (length - 1)];
      this.sizes[place & (2 * length - 1)] = sizes[place & (length - 1)];
    }
  }
}
