// A kill at a random instant rarely lands between two given steps. A trap ends a real thread at a chosen one.

const STORES = ["store", "add", "sub", "or", "exchange", "compareExchange"];

/**
 * Asks `springs` before each atomic store of this worker thread, which includes taking and leaving a lock. Once that says
 * so, the thread ends as if it were terminated: it runs no exit listener, and no `finally` block.
 */
export function setTrap(springs) {
  let asking = false;
  for (const name of STORES) {
    const original = Atomics[name];
    Atomics[name] = (...args) => {
      if (!asking) {
        asking = true;
        if (springs()) for (process.reallyExit(1); ; );
        asking = false;
      }
      return original(...args);
    };
  }
}
