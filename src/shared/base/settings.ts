import { wholeNumber } from "./checks.js";
import { quote, show } from "./text.js";

/** What `configure` takes. */
export interface Settings {
  /**
   * The size of the shared heap, from 1 MiB to 2 GiB. Only pages in use take memory. Default: 1 GiB, or 512 MiB on a
   * page, and less if the system refuses that.
   */
  maxHeapBytes?: number;
  /** The size of the largest single value. Default: 256 MiB. */
  maxMessageBytes?: number;
  /** How deeply a value's objects may nest. Default: 100,000. */
  maxDepth?: number;
  /** Where the package's worker script is served from, for pages whose CSP forbids `blob:` workers. */
  workerUrl?: string | URL;
}

const MiB = 2 ** 20;

export const settings = {
  maxHeapBytes: undefined as number | undefined,
  maxMessageBytes: 256 * MiB,
  maxDepth: 100_000,
  workerUrl: undefined as string | undefined,
};

let frozen = false;

/** Makes `configure` fail from now on. A thread calls this when it gets a heap, which has the limits built in. */
export function freezeSettings(): void {
  frozen = true;
}

/** Sets the limits of the whole program. Call it before the first channel or context is made. */
export function configure(options: Settings): void {
  if (frozen) throw new Error("configure() came too late: call it before the first channel, context or spawn");
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`configure() takes an object of settings, but got ${show(options)}`);
  }
  const next = { ...settings };
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (name === "maxHeapBytes") next[name] = wholeNumber(name, value, MiB, 2048 * MiB);
    else if (name === "maxMessageBytes") next[name] = wholeNumber(name, value, 1024, 1024 * MiB);
    else if (name === "maxDepth") next[name] = wholeNumber(name, value, 16, 2 ** 30);
    else if (name !== "workerUrl") {
      throw new TypeError(`configure() has no setting ${quote(name)}; it has ${Object.keys(settings).join(", ")}`);
    } else if (typeof value === "string" || value instanceof URL) next[name] = String(value);
    else throw new TypeError(`workerUrl must be a string or a URL, but got ${show(value)}`);
  }
  Object.assign(settings, next);
}
