// These types say what a host needs to run users' code.

/** This is an `import()` that resolves from a given file. */
export type Importer = (specifier: string, options?: ImportCallOptions) => Promise<Record<string, unknown>>;

/** A loader runs users' code. It stands apart from the host, so that only the worker's bundle has to carry it. */
export interface Loader {
  /** Compiles `(…names) => expression`, which was written in the file `base`. */
  compile(names: string[], expression: string, base: string): (...values: unknown[]) => unknown;
  /**
   * Returns an `import()` that resolves from the file `base`. If `served`, Vite has rewritten the paths for its server.
   */
  importerAt(base: string, served: boolean): Importer;
  /** Imports a module. One that has failed before is loaded afresh, as far as the host allows. */
  importModule(url: string): Promise<Record<string, unknown>>;
  /** Removes the cause of an error with which a module has failed to load, if it can, and says whether it did. */
  recoverFrom?(error: unknown): boolean;
  /** Has stack traces follow the source maps of the modules that are loaded from now on. */
  followSourceMaps?(): void;
  /** Returns an empty `this` for a function's text, which throws if it is taken for a real one. Browsers lack this. */
  outerObject?(text: string): object;
  /** Rewrites what a test runner has put into a function's text, before that is sent. Browsers lack this. */
  portableText?(text: string): string;
  /** Each of these makes the stand-in for a helper that such text calls. `importer` makes the function's `import()`. */
  helpers?: Record<string, (importer: () => Importer) => unknown>;
}
