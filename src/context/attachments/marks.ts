// `withTransfer` gives back the very object that it got, so that no caller ever meets a wrapper. The transfer list is
// kept here, as a mark on that object, until a fiber ends with it.
//
// A function that is called directly leaves a mark that nobody takes. That must not move the object when some other
// fiber returns it, so a mark counts only for the fiber that made it. After an `await` we cannot tell which that is, and
// the mark then counts for any fiber that had begun by then.

interface Mark {
  transfer: readonly object[];
  /** This many marks had been made before it. */
  number: number;
  maker: object | undefined;
}

const marks = new WeakMap<object, Mark>();

/** This thread has made this many marks. If that does not change while a fiber runs, it need not look for one. */
export let marksMade = 0;

export function markResult(result: object, transfer: readonly object[], maker: object | undefined): void {
  marks.set(result, { transfer, number: marksMade++, maker });
}

/** Removes the mark of a result, and returns its list, if it counts for a fiber that began after `marksBefore` marks. */
export function takeMark(result: unknown, fiber: object, marksBefore: number): readonly object[] | undefined {
  const mark = marks.get(result as object);
  if (mark === undefined || mark.number < marksBefore || (mark.maker ?? fiber) !== fiber) return undefined;
  marks.delete(result as object);
  return mark.transfer;
}
