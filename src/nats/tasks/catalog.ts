// The catalog lists what a server may run. A name from a message is only ever a key into it.

import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { quote, show } from "../../shared/base/text.js";
import { moduleNameOf } from "../format/names.js";

const MOST_LISTED = 20;

/** Returns the URL of each module under its name. A relative path starts from the working directory. */
export function locate(modules: unknown): Map<string, string> {
  if (!Array.isArray(modules) || modules.length === 0) {
    throw new TypeError(`modules must list at least one task module, as in ["./jobs.js"], but got ${show(modules)}`);
  }
  const urls = new Map<string, string>();
  for (const module of modules) {
    if (typeof module !== "string" && !(module instanceof URL)) {
      throw new TypeError(`Each of modules must be a path or a URL, but one is ${show(module)}`);
    }
    const url =
      module instanceof URL || module.startsWith("file:") ? String(module) : pathToFileURL(resolve(module)).href;
    const name = moduleNameOf(url);
    if ((urls.get(name) ?? url) !== url) {
      throw new TypeError(`Both ${urls.get(name)} and ${url} would be called ${quote(name)}. Rename one of the files.`);
    }
    urls.set(name, url);
  }
  return urls;
}

export class Catalog {
  /** Each of these is `module.export`. */
  readonly tasks: string[] = [];
  private readonly modules = new Map<string, { url: string; exports: Set<string> }>();

  add(name: string, url: string, exports: string[]): void {
    if (exports.length === 0) throw new TypeError(`The task module ${url} exports no function. Export its tasks.`);
    this.modules.set(name, { url, exports: new Set(exports) });
    for (const each of exports) this.tasks.push(`${name}.${each}`);
  }

  /** Returns the URL of a task's module, and throws if the task is not listed. */
  urlOf(module: string, name: string): string {
    const found = this.modules.get(module);
    if (found?.exports.has(name)) return found.url;
    const listed = this.tasks.slice(0, MOST_LISTED).join(", ") + (this.tasks.length > MOST_LISTED ? ", …" : "");
    throw new TypeError(
      `The server has no task ${show(name)} in a module ${show(module)}. It runs ${listed}. Give every server of ` +
        "the context the module, under the file name that the caller uses.",
    );
  }
}
