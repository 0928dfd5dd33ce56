// This test needs no parser, so the plugins can make it before they load one.

/** This starts an arrow function. Its parameters hold no text or comment, in which a bracket would mean nothing. */
const ARROW = /(async\s*)?([\w$]+\s*=>|\([^()"'`/]*\)\s*(=>|:))/;
const LONE_NAME = /[\w$][\w$.]*\s*\)/;
/**
 * This matches a `forEach` or a `reduce`, unless what follows shows that it is an array's. A first argument that starts
 * with `function` does not show that, since it may be a generator function that is called in place.
 */
const LIST_CALL = RegExp(`\\.\\s*(forEach|reduce)\\b(?!\\.|\\(\\s*(${ARROW.source}|${LONE_NAME.source}))`);

/** Takes a quick look at a file's text. If this returns false, the file hands over nothing. */
export function mayHandOver(text: string): boolean {
  if (/\b(spawn|schedule|scheduleExclusive|Isolated)\b|\.\s*(map|mapStream|stream)\b/.test(text)) return true;
  if (LIST_CALL.test(text)) return true;
  return /\b(Parallel|Concurrent)\b/.test(text) && /\bsetup\b/.test(text);
}
