// Searches for an order of recorded calls that respects their times and that plain, sequential channels would allow.

/** The channels after `call` has happened alone, or undefined if it could not have given its result. */
function step(channels, { kind, cases, value, result }) {
  const change = (index, fields) => channels.with(index, { ...channels[index], ...fields });
  const ready = ({ channel, send }) => {
    const { closed, values, capacity } = channels[channel];
    return closed || (send ? values.length < capacity : values.length > 0);
  };
  if (kind === "close") {
    return result === !channels[cases[0].channel].closed ? change(cases[0].channel, { closed: true }) : undefined;
  }
  if (result === "none") return cases.some(ready) ? undefined : channels;
  if (result === "closed") {
    const ended = ({ channel, send }) => channels[channel].closed && (send || channels[channel].values.length === 0);
    return cases.some(ended) ? channels : undefined;
  }
  const chosen = cases[result.key];
  if (chosen === undefined || !ready(chosen)) return undefined;
  const { closed, values } = channels[chosen.channel];
  if (chosen.send) return closed ? undefined : change(chosen.channel, { values: [...values, value] });
  return values.length > 0 && values[0] === result.value
    ? change(chosen.channel, { values: values.slice(1) })
    : undefined;
}

/** Whether two calls are the halves of one rendezvous. */
function meet(channels, sender, receiver) {
  const [from, to] = [sender.cases[sender.result.key], receiver.cases[receiver.result.key]];
  if (!from?.send || to?.send !== false || from.channel !== to.channel) return false;
  return (
    channels[from.channel].capacity === 0 && !channels[from.channel].closed && receiver.result.value === sender.value
  );
}

/** `threads` holds each thread's calls in order, each with the times of its `start` and `end`. */
export function isLinearizable(threads, capacities) {
  const failed = new Set();
  const search = (positions, channels) => {
    const next = threads
      .map((calls, thread) => ({ thread, call: calls[positions[thread]] }))
      .filter(({ call }) => call);
    if (next.length === 0) return true;
    const key = JSON.stringify([positions, channels]);
    if (failed.has(key)) return false;
    const firstEnd = Math.min(...next.map(({ call }) => call.end));
    const open = next.filter(({ call }) => call.start < firstEnd);
    const past = (...done) => positions.map((position, thread) => position + (done.includes(thread) ? 1 : 0));
    for (const { thread, call } of open) {
      const after = step(channels, call);
      if (after !== undefined && search(past(thread), after)) return true;
      for (const other of open) {
        if (other.thread !== thread && meet(channels, call, other.call) && search(past(thread, other.thread), channels))
          return true;
      }
    }
    failed.add(key);
    return false;
  };
  return search(
    threads.map(() => 0),
    capacities.map((capacity) => ({ capacity, values: [], closed: false })),
  );
}
