// An engine remembers that a module has failed to load, and gives the same error to every later import, of it and of
// all that import it. So to try again, each of those modules must be renewed, as a rule by loading it under a new URL.
// Modules that have loaded keep their one instance.
//
// No engine says which modules have failed, but importing one does. To be sure that this runs nothing out of turn, the
// imports of a failed module are tried one by one, in the order in which the engine would evaluate them.

import { FREE_RELOADS, MOST_RELOADS, RELOAD_SPACING_MS } from "../../base/tuning.js";
import type { Importer } from "../loader.js";

type Exports = Record<string, unknown>;

export interface ModuleImport {
  url: string;
  options?: ImportCallOptions;
}

/** This is what a host can do about the modules that its engine remembers. */
export interface ModuleCache {
  /** Imports the latest instance of a module. */
  load: Importer;
  /** Returns a module's imports, in order, and evaluates nothing. A host that cannot find them returns none. */
  importsOf(url: string): Promise<ModuleImport[]>;
  /** Makes later imports of a module load it afresh. */
  renew(url: string): void;
}

const ATTEMPT = /#millrace-attempt-\d+$/;

/** Returns the URL under which a module is loaded afresh. A fragment changes no request, and suits every scheme. */
export function withAttempt(url: string, attempt: number | undefined): string {
  return attempt === undefined ? url : `${url}#millrace-attempt-${attempt}`;
}

export function withoutAttempt(url: string): string {
  return url.replace(ATTEMPT, "");
}

/** Returns the cache of a host that can renew only the very module that it is asked for. */
export function shallowCache(load: Importer): ModuleCache {
  const attempts = new Map<string, number>();
  return {
    load: (url, options) => load(withAttempt(url, attempts.get(url)), options),
    importsOf: async () => [],
    renew: (url) => void attempts.set(url, (attempts.get(url) ?? 0) + 1),
  };
}

interface Failure {
  reloads: number;
  /** The module is not loaded afresh before this time. */
  notBefore: number;
}

/** Imports modules, and loads afresh one that has failed before. */
export class Reloader {
  private readonly cache: ModuleCache;
  private readonly now: () => number;
  private readonly failures = new Map<string, Failure>();
  /** For each error, this says how many attempts had begun when it was first seen. */
  private readonly firstSeen = new WeakMap<object, number>();
  private attempts = 0;
  /** Those who ask for a module while it is being loaded share that attempt. */
  private readonly loading = new Map<string, Promise<Exports>>();
  /** One module is reloaded at a time, since two may have a failed import in common. */
  private lastReload: Promise<unknown> = Promise.resolve();

  constructor(cache: ModuleCache, now: () => number) {
    this.cache = cache;
    this.now = now;
  }

  import(url: string): Promise<Exports> {
    const attempt = this.loading.get(url) ?? this.attempt(url).finally(() => this.loading.delete(url));
    this.loading.set(url, attempt);
    return attempt;
  }

  private async attempt(url: string): Promise<Exports> {
    const began = ++this.attempts;
    const failure = this.failures.get(url) ?? { reloads: 0, notBefore: 0 };
    try {
      return await this.cache.load(url).catch((error: unknown) => {
        // A module that is asked for the first time may still fail with the old error of an import that it shares.
        const remembered = this.failures.has(url) || (this.firstSeen.get(Object(error)) ?? began) < began;
        if (!remembered || failure.reloads === MOST_RELOADS || this.now() < failure.notBefore) throw error;
        // An engine never frees a module, so attempts are limited, and spaced ever wider to make them last.
        failure.notBefore = this.now() + (++failure.reloads - FREE_RELOADS) * RELOAD_SPACING_MS;
        const reload = (): Promise<number> => this.reload({ url }, []);
        // If the old error comes back, it is from an `import()`, which shows only once the module has run again.
        const reloaded = this.lastReload.then(reload).catch((again: unknown) => {
          if (again !== error) throw again;
          return reload();
        });
        this.lastReload = reloaded.catch(() => {});
        return reloaded.then(() => this.cache.load(url));
      });
    } catch (error) {
      if (!this.firstSeen.has(Object(error))) this.firstSeen.set(Object(error), this.attempts);
      this.failures.set(url, failure);
      throw error;
    }
  }

  /**
   * Loads a module afresh if it has failed, after doing the same for its imports. `open` lists the failed modules that
   * are still waiting for theirs. Modules in a circle must be renewed together, by the first of them, so this returns
   * the lowest index in `open` that the module leads back to.
   */
  private async reload({ url, options }: ModuleImport, open: string[]): Promise<number> {
    const { cache } = this;
    if (open.includes(url)) return open.indexOf(url);
    const loaded = await cache.load(url, options).then(Boolean, () => false);
    if (loaded) return open.length;
    const index = open.push(url) - 1;
    let lowest = index;
    for (const next of await cache.importsOf(url)) lowest = Math.min(lowest, await this.reload(next, open));
    if (lowest === index) {
      for (const member of open.splice(index)) cache.renew(member);
      await cache.load(url, options);
    }
    return lowest;
  }
}
