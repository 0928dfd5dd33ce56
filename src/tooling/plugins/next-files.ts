// The plugin for Next.js and its loader agree on these.

import { fileURLToPath } from "node:url";

/** This file lies beside the loader, and is empty. The loader gives it its contents, since a module needs a file. */
export const ADDRESS_FILE = "millrace-address.js";
export const ADDRESS_PATH = fileURLToPath(new URL(ADDRESS_FILE, import.meta.url));

/** This is the name of the threads' bundle. */
export const THREADS_FILE = "millrace-threads.mjs";

/**
 * Only files that match this are linked. Components are full of calls such as `Children.map(children, fn)`, which would
 * draw them into the threads' bundle.
 */
export const NAMES_PACKAGE = /["']millrace["']/;

/** Turbopack passes on only plain values, and no `undefined`. */
export interface LoaderOptions {
  /** These packages are loaded from node_modules at run time, as are those in Next's own list. */
  external: string[];
  /** These are bundled even if they are in that list. */
  bundled: string[];
  /** This is the path of the tsconfig.json, or empty for the nearest. */
  tsconfig: string;
  /** This is the folder of Next's output, from the project's. */
  distDir: string;
  /** The configuration has Next put each of these values in place of the expression that is its key. */
  constants: Record<string, unknown>;
  turbopack: boolean;
}

/** Returns the values of these variables by the expressions that read them. */
export function inEnvironment(variables: Record<string, unknown> = {}): Record<string, unknown> {
  const given = Object.entries(variables).filter(([, value]) => value != null);
  return Object.fromEntries(given.map(([name, value]) => [`process.env[${JSON.stringify(name)}]`, value]));
}
