// The part of the stress test that reads `stream` and `mapStream`. The thread at either end may be killed halfway.

import { Atomic, sleep, tasks } from "millrace";
import { Count, note } from "./ledger.js";
import { tolerate } from "./random.js";

const here = tasks(import.meta.url);

/** Every part of a value follows from its index, so a gap, a repeat and a torn value all show. */
const valueAt = (index) => `${index} `.repeat(1 + (index % 40));

export async function* generate({ running, length, failing }) {
  running.add(1);
  try {
    for (let index = 0; index < length; index++) {
      if (index === failing) throw new SyntaxError("planned");
      if (index % 16 === 7) await new Promise((resolve) => setTimeout(resolve, 1));
      yield valueAt(index);
    }
  } finally {
    running.sub(1);
  }
}

export async function convert({ running, failing }, index) {
  running.add(1);
  try {
    if (index % 8 === 3) await sleep(index % 3);
    if (index === failing) throw new SyntaxError("planned");
    return valueAt(index);
  } finally {
    running.sub(1);
  }
}

function planOf(random) {
  const length = 1 + random(random(4) === 0 ? 120 : 12);
  return { running: new Atomic(), length, failing: random(4 * length), leaving: random(4 * length) };
}

/** Reads a stream, and checks its values and its end against the plan. Returns what it saw. */
async function read(stream, { running, length, failing, leaving }, ordered) {
  const seen = new Set();
  let errors = [];
  let left = false;
  try {
    for await (const value of stream) {
      const index = Number.parseInt(value, 10);
      const fits = ordered ? index === seen.size : index < length && !seen.has(index);
      if (!fits || index === failing || value !== valueAt(index)) throw new Error(`value ${seen.size} is "${value}"`);
      seen.add(index);
      left = seen.size === leaving;
      if (left) break;
    }
  } catch (error) {
    errors = [error, ...(error.suppressed ?? [])];
  }
  for (const error of errors) if (error.message !== "planned") tolerate(error);
  const whole = errors.length === 0 && !left;
  if (whole && seen.size !== length) throw new Error(`a stream ended cleanly after ${seen.size} of ${length} values`);
  const died = errors.some(({ name }) => name === "WorkerDiedError");
  // A thread that dies runs no clean-up, and its death may have found no room in the heap.
  const mayHaveDied = died || errors.some(({ name }) => name === "LimitError");
  return { count: seen.size, errors, whole, died, left, outlived: !mayHaveDied && running.get() !== 0 };
}

/** A consumer that leaves is not told of a death, so only a context that stays open must have cleaned up by then. */
function checkCleanUp({ outlived, left }, context) {
  if (outlived && !(left && /clos/.test(`${context}`))) throw new Error(`work outlives its stream in ${context}`);
}

export async function readStream(context, random, ledger) {
  const plan = planOf(random);
  const outcome = await read(context.stream({ capacity: 1 + random(20) }, here.generate, plan), plan, true);
  checkCleanUp(outcome, context);
  if (outcome.errors[0]?.message === "planned" && !outcome.left && outcome.count !== plan.failing) {
    throw new Error(`a stream threw after ${outcome.count} of the ${plan.failing} values before its error`);
  }
  if (outcome.whole) note(ledger, Count.STREAMS_WHOLE);
  if (outcome.died) note(ledger, Count.STREAMS_DIED);
}

export async function readMapStream(context, random, ledger) {
  const plan = planOf(random);
  const options = { ordered: random(4) > 0, window: random(2) ? 1 + random(16) : undefined };
  let open = false;
  function* items() {
    open = true;
    try {
      for (let index = 0; index < plan.length; index++) yield plan;
    } finally {
      open = false;
    }
  }
  const outcome = await read(context.mapStream(items(), here.convert, options), plan, options.ordered);
  checkCleanUp(outcome, context);
  if (open) throw new Error("a mapStream has not returned its source");
  if (outcome.whole) note(ledger, Count.MAP_STREAMS_WHOLE);
  if (outcome.died) note(ledger, Count.MAP_STREAMS_DIED);
}
