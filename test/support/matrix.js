import { Parallel } from "millrace";

export const CAPACITIES = [0, 1, 2, 64, Number.POSITIVE_INFINITY];

/** A context of the enclosing suite's own, with every thread started. */
export function useThreads(count) {
  const threads = {};
  before(() => {
    threads.context = new Parallel("test", { min: count, max: count });
  });
  after(() => threads.context.close({ timeout: 5000 }));
  threads.spawn = (...args) => threads.context.spawn(...args);
  return threads;
}

/**
 * Declares `suite` for each capacity, form and placement. It is given:
 * - `call(object, method, ...args)`: the method in the form under test, always as a promise;
 * - `partner(fn, ...args)`: runs `fn(suffix, ...args)` on this thread or another, where `suffix` is "" or "Sync".
 *   A partner on this thread cannot block, so it has "", and must make its calls before it first awaits.
 */
export function forEachSetting(suite) {
  const threads = useThreads(2);
  for (const capacity of CAPACITIES) {
    for (const suffix of ["", "Sync"]) {
      for (const across of [false, true]) {
        describe(`capacity ${capacity}, ${suffix ? "blocking" : "async"}, ${across ? "across threads" : "one thread"}`, () =>
          suite({
            capacity,
            suffix,
            across,
            call: async (object, method, ...args) => object[method + suffix](...args),
            partner: (fn, ...args) => (across ? threads.spawn(fn, suffix, ...args) : (async () => fn("", ...args))()),
          }));
      }
    }
  }
}
