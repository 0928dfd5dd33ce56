// A message with many strings collects them in a list, which the engine can write out and read back in one call. A
// short string that has come lately, as a tag or a name often has, is listed only once.

const RECENT_SLOTS = 256;
const LONGEST_RECENT_STRING = 32;
/** This holds the index of the last string that fell in each slot. All lists share it, so an index is only a guess. */
const recent = new Int32Array(RECENT_SLOTS);

export class StringList {
  readonly strings: string[] = [];
  /** The strings take at least this many bytes. */
  bytes = 0;

  /** Returns the index of a string that is not empty. */
  add(text: string): number {
    const { strings } = this;
    const { length } = text;
    if (length <= LONGEST_RECENT_STRING) {
      const slot = (text.charCodeAt(0) * 31 + text.charCodeAt(length - 1) * 7 + length * 61) & (RECENT_SLOTS - 1);
      const index = recent[slot];
      if (index < strings.length && strings[index] === text) return index;
      recent[slot] = strings.length;
    }
    this.bytes += length;
    // The engine would not inline `push`, because each new list starts as one of integers.
    strings[strings.length] = text;
    return strings.length - 1;
  }
}
