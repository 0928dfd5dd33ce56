// This test needs no parser, so the plugins can make it before they load one.

/** Takes a quick look at a file's text. If this returns false, the file hands over nothing. */
export function mayHandOver(text: string): boolean {
  return /\b(spawn|schedule|scheduleExclusive|Isolated)\b|\.\s*map\b/.test(text);
}
