// These functions run users' code in a web worker, both function text and task modules.

import type { Importer } from "../loader.js";
import { Reloader, shallowCache, withoutAttempt } from "./reloading.js";

type Exports = Record<string, unknown>;

/**
 * The build defines this as `import()`, with the comments that keep bundlers away from it, which minifying would drop.
 */
declare function __importUrl__(url: string, options?: ImportCallOptions): Promise<Exports>;

let reloader: Reloader | undefined;

function importAfresh(url: string): Promise<Exports> {
  reloader ??= new Reloader(shallowCache(__importUrl__), () => performance.now());
  return reloader.import(withoutAttempt(url));
}

export function compile(names: string[], expression: string): (...values: unknown[]) => unknown {
  try {
    return new Function(...names, `"use strict"; return (${expression}\n);`) as () => unknown;
  } catch (error) {
    if (!(error instanceof EvalError)) throw error;
    throw new EvalError(
      "An inline function is sent as text, and the page's Content-Security-Policy forbids running text. Move the " +
        "function into a task module (see tasks()), or add 'unsafe-eval' to script-src.",
      { cause: error },
    );
  }
}

/** Returns an `import()` that resolves from `base`. A worker's own would resolve from a `blob:` URL. */
export function importerAt(base: string): Importer {
  const home = /^https?:/.test(base) ? base : location.origin;
  return (specifier, options) => {
    if (!/^\.{0,2}\//.test(specifier)) return __importUrl__(specifier, options);
    const { href } = new URL(specifier, home);
    return options === undefined ? importAfresh(href) : __importUrl__(href, options);
  };
}

export async function importModule(url: string): Promise<Exports> {
  try {
    return await importAfresh(url);
  } catch (error) {
    // The browser says no more than that a fetch failed, or that a name is not a URL.
    if (!(error instanceof TypeError && /module (specifier|script|name)|imported module/i.test(error.message)))
      throw error;
    const shown = url.startsWith("data:") ? "that the bundler inlined" : url;
    throw new TypeError(
      `${error.message.replace(url, shown)}. The task module ${shown}, and all that it imports, must be served as ` +
        "JavaScript, and a worker has no import map. Add the plugin from millrace/vite, millrace/webpack or " +
        "millrace/esbuild; with another bundler, make the module an entry point; with none, import by path.",
      { cause: error },
    );
  }
}
