// A new worker gets a copy of all that its creator has given to `setEnvironmentData`. A pool thread's creator is the
// supervisor, so the root sends that its own data whenever it asks for a thread.
//
// Node has no call that lists the data. It does put its live map into the first message to each new worker, so the root
// takes it from the one to the supervisor. On a host that does not, threads keep the data of the supervisor's start.

type Data = Map<unknown, unknown>;

/** This has the root's entries. A key that has been deleted is there with `undefined`, which deletes it again. */
export type DataUpdate = [key: unknown, value: unknown][];

/** Each thread keeps the identity of its creators under this key, and so must not get the root's. */
export const LINEAGE = "millrace lineage";

let live: Data | undefined;
/** The supervisor has these keys. */
let sent = new Set<unknown>();

/** Calls `start`, which makes the supervisor's worker, and notes the data that this gets. */
export function notingData<Started>(start: () => Started): Started {
  const { prototype } = process.getBuiltinModule("node:worker_threads").MessagePort;
  const { postMessage } = prototype;
  // A program may have frozen the prototype.
  Reflect.set(prototype, "postMessage", function (this: unknown, ...args: [{ environmentData?: Data } | undefined]) {
    const data = args[0]?.environmentData;
    if (data !== undefined) [live, sent] = [data, new Set(data.keys())];
    return Reflect.apply(postMessage, this, args);
  });
  try {
    return start();
  } finally {
    Reflect.set(prototype, "postMessage", postMessage);
  }
}

/** Returns what makes the supervisor's data the same as the root's, unless neither has any. */
export function dataUpdate(): DataUpdate | undefined {
  const data = live;
  if (data === undefined) return undefined;
  sent = new Set([...sent, ...data.keys()]);
  sent.delete(LINEAGE);
  return sent.size === 0 ? undefined : [...sent].map((key) => [key, data.get(key)]);
}

export function takeOnData(update: DataUpdate): void {
  const { setEnvironmentData } = process.getBuiltinModule("node:worker_threads");
  for (const [key, value] of update) setEnvironmentData(key as string, value as string);
}
