// webpack and Turbopack give a loader the same `this`.

import { fileURLToPath } from "node:url";
import type { Output } from "../transform/source.js";
import type { Member, Mistake } from "./linking.js";

/** This is what one loader hands to the next. */
export type Loaded = [code: string, map?: object | string | null, meta?: object];

/** This is what we use of a loader's `this`. */
export interface LoaderContext<Options> {
  resourcePath: string;
  resourceQuery: string;
  rootContext: string;
  mode: string;
  getOptions(): Options;
  async(): (error: unknown, ...loaded: Loaded | []) => void;
  cacheable(flag: boolean): void;
  emitError(error: Error): void;
  addDependency(path: string): void;
  addContextDependency(folder: string): void;
  /** Turbopack has none. */
  emitFile(name: string, content: string, map: undefined, info: { minimized: boolean }): void;
}

/** This is a module as webpack keeps it. What is in `buildInfo` outlasts a build, in webpack's caches. */
export interface WebpackModule {
  type: string;
  resource?: string;
  buildInfo?: { millraceMembers?: Member[] };
}

/** Fails the build with each mistake. */
export function report(context: LoaderContext<unknown>, mistakes: Mistake[]): void {
  for (const { text, file, line, column, awaited = [] } of mistakes) {
    for (const path of awaited) context.addDependency(path);
    // Our own frames would be printed, and would only hide the user's place.
    context.emitError(Object.assign(new Error(`${file}:${line}:${column + 1}: ${text}`), { stack: "" }));
  }
}

/** Loaders hand on a map as an object, and with paths in place of URLs. */
export function loadedFrom({ code, map }: Output): Loaded {
  const parsed = JSON.parse(map) as { sources: string[] };
  return [code, { ...parsed, sources: parsed.sources.map((url) => fileURLToPath(url)) }];
}
