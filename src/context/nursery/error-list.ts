// A nursery hears of a fiber's error twice if somebody under it awaits that fiber and throws the error on. The list
// knows the two by their lineage, and keeps the later, which has all that was added to it on its way.

import { suppressedBy } from "../../shared/base/failures.js";
import { lineageOf } from "../../shared/base/thrown.js";

interface Entry {
  place: number;
  /** It is as its fiber threw it. Any other may have been changed since, and fibers' copies would lack that. */
  reported: boolean;
}

export class ErrorList {
  /** The keys count up, so a replacement keeps the place of the error that it replaces. */
  private readonly places = new Map<number, unknown>();
  private readonly seen = new Set<unknown>();
  /** This has each error's entry, under the last throw that the error has come by. */
  private readonly byLastThrow = new Map<string, Entry>();

  get errors(): unknown[] {
    return [...this.places.values()];
  }

  add(error: unknown, reported: boolean): void {
    const { places, seen, byLastThrow } = this;
    if (seen.has(error)) return;
    seen.add(error);
    const place = this.takePlaceOf(error, 0) ?? seen.size;
    places.set(place, error);
    // An inner nursery may have put others of this list on it. One that came first stays first.
    for (const carried of suppressedBy(error)) places.delete(this.takePlaceOf(carried, place) ?? 0);
    const lastThrow = lineageOf(error).at(-1);
    if (lastThrow !== undefined) byLastThrow.set(lastThrow, { place, reported });
  }

  /**
   * Returns the place of an earlier copy of an error, if that is past `after`. It does so only once: of several fibers
   * that throw on one error, each may have changed its own copy.
   */
  private takePlaceOf(error: unknown, after: number): number | undefined {
    const { byLastThrow } = this;
    const lineage = lineageOf(error);
    for (const id of lineage.toReversed()) {
      const entry = byLastThrow.get(id);
      if (entry === undefined || entry.place <= after || !(entry.reported || id === lineage.at(-1))) continue;
      byLastThrow.delete(id);
      return entry.place;
    }
    return undefined;
  }
}
