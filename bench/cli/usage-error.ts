/** A mistake in the command line, or in a file that it names. It is shown as one line, and the exit code is 2. */
export class UsageError extends Error {}

export function quoted(text: string): string {
  return `"${text.length > 200 ? `${text.slice(0, 200)}…` : text}"`;
}
