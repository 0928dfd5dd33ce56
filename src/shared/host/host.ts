import type { Bytes } from "./bytes.js";
import type { Clock } from "./clock.js";
import type { Threads } from "./threads.js";

/** A host gives the runtime all that it needs from Node or a browser. */
export interface Host extends Clock, Threads, Bytes {
  /** A cache line starts this many bytes into a new `SharedArrayBuffer`. */
  readonly cacheLineOffset: number;
  /** This is false on a page's main thread. */
  readonly canBlock: boolean;
  /** Throws one clear error if shared memory cannot be used here. */
  checkSupport(): void;
  cores(): number;
  environment(name: string): string | undefined;
  /** Returns how many more bytes of address space the process may take, or `Infinity` if no limit is known. */
  addressSpaceLeft(): number;
  /** Gives a warning in the host's usual way. No listener is called before this has returned. */
  warn(message: string, code: string): void;

  /** Returns the URL for an absolute path. On a page that is a path from the site's root, and elsewhere a file's. */
  urlOfPath(path: string): string;
  /** Returns the `Error` class of a new realm, which is not frozen even if this one's is. Browsers lack this. */
  spareErrorClass?(): ErrorConstructor;
  /** Gives the shared buffers among `items`, which came through a port, this realm's class. Only Jest needs this. */
  adoptBuffers?(items: unknown[]): void;
}
