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

export const settings = {
  maxHeapBytes: undefined as number | undefined,
  maxMessageBytes: 256 * 2 ** 20,
  maxDepth: 100_000,
  workerUrl: undefined as string | undefined,
};

let frozen = false;

/** Makes `configure` fail from now on. A thread calls this when it gets a heap, which has the limits built in. */
export function freezeSettings(): void {
  frozen = true;
}

export function areSettingsFrozen(): boolean {
  return frozen;
}
