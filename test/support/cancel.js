import { nursery } from "millrace";

/**
 * Runs `wait` in a nursery that is cancelled at the moment when its signal is first asked for. Gives the name of the
 * error that the wait ends in.
 */
export function cancelAtSignal(wait) {
  return nursery(async (n) => {
    Object.defineProperty(n, "signal", {
      configurable: true,
      get() {
        delete n.signal;
        n.cancel();
        return n.signal;
      },
    });
    return wait().catch((error) => error.name);
  });
}
