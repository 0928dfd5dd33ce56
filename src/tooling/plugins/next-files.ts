// The plugin for Next.js and its loader agree on these.

/** These two files lie beside the loader, and are empty. It gives them their contents, since a module needs a file. */
export const ADDRESS_FILE = "millrace-address.js";
export const THREADS_FILE = "millrace-threads.mjs";

/** Turbopack passes on only plain values, and no `undefined`. */
export interface LoaderOptions {
  /** These packages are loaded from node_modules at run time, as are those in Next's own list. */
  external: string[];
  /** These are bundled even if they are in that list. */
  bundled: string[];
  /** This is the path of the tsconfig.json, or empty for the nearest. */
  tsconfig: string;
  turbopack: boolean;
}
