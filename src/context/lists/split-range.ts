import { wholeNumber } from "../../shared/base/checks.js";
import { host } from "../../shared/host/index.js";

/** With this many parts for each core, a thread that gets a slow one keeps the others waiting only briefly. */
const PARTS_PER_CORE = 64;

/**
 * This is one part of what `splitRange` covers.
 *
 * @example
 * ```ts
 * const widthOf = ({ start, end }: RangePart) => end - start;
 * console.log(Array.from(splitRange(10, 4), widthOf)); // [ 4, 4, 2 ]
 * ```
 */
export interface RangePart {
  /** This is the part's first index. */
  start: number;
  /** This is the index after the part's last. */
  end: number;
}

/** Returns the size of a part that spreads `length` well over the cores. */
export function spreadingSize(length: number): number {
  return Math.ceil(length / (PARTS_PER_CORE * host.cores())) || 1;
}

/**
 * Cuts the indexes from 0 up to `length` into parts of `size`, of which the last may be shorter. Use it to give each
 * call a stretch of a shared array or of a search. The default size gives about 64 parts for each core.
 *
 * It makes each part on demand, and can be iterated more than once. Its `length` is the number of parts.
 *
 * @throws `RangeError` unless `length` is a whole number of at least 0, and `size` one of at least 1.
 * @example
 * ```ts
 * const parts = splitRange(1000, 400);
 * const sums = await new Parallel("sums").map(parts, ({ start, end }) => {
 *   let sum = 0;
 *   for (let n = start; n < end; n++) sum += n;
 *   return sum;
 * });
 * console.log(parts.length, sums); // 3 [ 79800, 239800, 179900 ]
 * ```
 */
export function splitRange(length: number, size?: number): Iterable<RangePart> & { readonly length: number } {
  wholeNumber("length", length, 0);
  const step = size === undefined ? spreadingSize(length) : wholeNumber("size", size, 1);
  return {
    length: Math.ceil(length / step),
    *[Symbol.iterator](): Iterator<RangePart> {
      for (let start = 0; start < length; start += step) yield { start, end: Math.min(start + step, length) };
    },
  };
}
