// Searches for an order of recorded calls that respects their times and that a plain, sequential model would allow.

/**
 * `threads` holds each thread's calls in order, each with the times of its `start` and `end`. The model has:
 * - `initial`: its first state, which JSON must tell from any other;
 * - `step(state, call)`: the state after `call` has happened alone, or undefined if it could not have given its result;
 * - `meet(state, one, other)`, if it needs that: whether two calls can happen as one, and leave the state as it is.
 */
export function isLinearizable(threads, { initial, step, meet }) {
  const failed = new Set();
  const search = (positions, state) => {
    const next = threads
      .map((calls, thread) => ({ thread, call: calls[positions[thread]] }))
      .filter(({ call }) => call);
    if (next.length === 0) return true;
    const key = JSON.stringify([positions, state]);
    if (failed.has(key)) return false;
    const firstEnd = Math.min(...next.map(({ call }) => call.end));
    const open = next.filter(({ call }) => call.start < firstEnd);
    const past = (...done) => positions.map((position, thread) => position + (done.includes(thread) ? 1 : 0));
    for (const { thread, call } of open) {
      const after = step(state, call);
      if (after !== undefined && search(past(thread), after)) return true;
      for (const other of open) {
        if (other.thread !== thread && meet?.(state, call, other.call) && search(past(thread, other.thread), state))
          return true;
      }
    }
    failed.add(key);
    return false;
  };
  return search(
    threads.map(() => 0),
    initial,
  );
}
