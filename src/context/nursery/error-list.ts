// A nursery hears of a fiber's error twice if somebody under it awaits that fiber and throws the error on. The list
// knows the two by their lineage, and keeps the later, which has all that was added to it on its way.

import { lineageOf } from "../../shared/base/thrown.js";

export class ErrorList {
  readonly errors: unknown[] = [];
  private readonly seen = new Set<unknown>();
  /** This has each error's place, under the last throw that the error has come by. */
  private readonly byLastThrow = new Map<string, number>();

  add(error: unknown): void {
    const { errors, seen, byLastThrow } = this;
    if (seen.has(error)) return;
    const lineage = lineageOf(error);
    // Of several fibers that throw on one error, only the first replaces it. The others may have changed theirs.
    const earlier = lineage.findLast((id) => byLastThrow.has(id)) ?? "";
    const place = byLastThrow.get(earlier) ?? errors.length;
    byLastThrow.delete(earlier);
    if (lineage.length > 0) byLastThrow.set(lineage[lineage.length - 1], place);
    seen.add(error);
    errors[place] = error;
  }
}
