// This test needs no parser, so the plugins can make it before they load one.

/** Takes a quick look at a file's text. If this returns false, the file hands over nothing. */
export function mayHandOver(text: string): boolean {
  if (/\b(spawn|schedule|scheduleExclusive|Isolated)\b|\.\s*(map|mapStream|stream)\b/.test(text)) return true;
  return /\b(Parallel|Concurrent)\b/.test(text) && /\bsetup\b/.test(text);
}
