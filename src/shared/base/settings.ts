import { wholeNumber } from "./checks.js";
import { quote, show } from "./text.js";

/**
 * What `configure` takes. Past any of the three limits comes a `LimitError` that names it.
 *
 * @example
 * ```ts
 * const settings: Settings = { maxHeapBytes: 64 * 2 ** 20, maxMessageBytes: 2 ** 20, maxDepth: 16 };
 * configure(settings);
 * const deep = JSON.parse("[".repeat(20) + "]".repeat(20));
 * console.log(await new Channel(1).send(deep).catch((error) => error.name)); // LimitError
 * ```
 */
export interface Settings {
  /**
   * The size of the shared heap, which holds all queued values, channels and fibers. It is from 1 MiB to 2 GiB, and
   * only pages in use take memory. The default is 1 GiB, or 512 MiB on a page, and less if the system refuses that.
   */
  maxHeapBytes?: number;
  /** The size of the largest single value, from 1 KiB to 1 GiB. The default is 256 MiB. */
  maxMessageBytes?: number;
  /** How deeply a value's objects may nest, from 16 up. The default is 100,000. */
  maxDepth?: number;
  /**
   * Where the threads' script, `millrace/worker`, is served from. A page needs this if its Content Security Policy
   * forbids `blob:` workers.
   *
   * @example
   * ```ts
   * import { createRequire } from "node:module";
   *
   * configure({ workerUrl: createRequire(import.meta.url).resolve("millrace/worker") });
   * console.log(await spawn(() => "started from a file")); // started from a file
   * ```
   */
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

/**
 * Sets the limits of the whole program. Call it before the first channel, context or spawn.
 *
 * @throws A plain `Error` if it comes later than that.
 * @throws `TypeError` for an unknown setting, and `RangeError` for a value out of its range.
 * @example
 * ```ts
 * configure({ maxMessageBytes: 1024 });
 * console.log(await new Channel(1).send(new Uint8Array(2048)).catch((error) => error.name)); // LimitError
 * ```
 */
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
