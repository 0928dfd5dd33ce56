// A warning tells of something that is wrong and that fails no call. The main thread gives it, whichever thread has
// found the fault, since that is where a program listens for warnings.

export interface Warning {
  code: "MILLRACE_OPTION" | "MILLRACE_THREAD";
  message: string;
  /** This is true if the same message is not to be given again. */
  once: boolean;
}

/** The messages name values, of which a program may have any number, so no more than this many are given. */
const MOST_REMEMBERED = 200;

const given = new Set<string>();

/** Says whether this thread should pass a warning on, and notes that it has. */
export function isNews({ message, once }: Warning): boolean {
  if (!once) return true;
  if (given.has(message) || given.size === MOST_REMEMBERED) return false;
  given.add(message);
  return true;
}
