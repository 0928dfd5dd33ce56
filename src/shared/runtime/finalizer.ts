// Node still runs finalisers on a thread that it has terminated, perhaps in the middle of a transaction, and one that
// touched the heap would commit the half that was done. It runs no microtask there, so the work is left to one.

const RESOLVED = Promise.resolve();

/** Returns a registry whose `cleanUp` may use the heap. */
export function finalizer<T>(cleanUp: (held: T) => void): FinalizationRegistry<T> {
  const due: T[] = [];
  const drain = (): void => {
    for (const held of due.splice(0)) cleanUp(held);
  };
  return new FinalizationRegistry<T>((held) => {
    if (due.push(held) === 1) RESOLVED.then(drain);
  });
}
