// On Node, a module is renewed under a new URL, and a hook sends its importers there. The hook is registered only when
// a module is first reloaded, because hooks slow every later import, and on older Nodes they cost a thread.

import type { MessagePort } from "node:worker_threads";
import { addHooks } from "../../loading/registration.js";
import type { Importer } from "../loader.js";
import { drainPort, type Renewal, type Sighting, surveyUrl } from "./reload-protocol.js";
import { type ModuleCache, type ModuleImport, withAttempt } from "./reloading.js";

/** The build puts reload-hooks.ts here, as the text of an ES module. */
declare const __RELOAD_HOOKS__: string;

export function moduleUrlOf(source: string): string {
  return `data:text/javascript,${encodeURIComponent(source)}`;
}

/** This is the module that registers the hooks of the closure transform. */
const REGISTER = /\/tooling\/register\.js$/;

export class NodeModuleCache implements ModuleCache {
  private readonly importUrl: Importer;
  private readonly attempts = new Map<string, number>();
  /** These are the imports that each renewed module was seen to make, `import()` among them. */
  private readonly seen = new Map<string, Map<string, Sighting>>();
  private readonly registers = new Set<string>();
  private port: MessagePort | undefined = undefined;
  private surveys = 0;

  constructor(importUrl: Importer) {
    this.importUrl = importUrl;
  }

  async load(url: string, options?: ImportCallOptions): Promise<Record<string, unknown>> {
    const exports = await this.importUrl(withAttempt(url, this.attempts.get(url)), options);
    if (REGISTER.test(url) && !this.registers.has(url)) {
      // Those hooks keep closures away from the program's entry. Ours must come after them, to see what they refuse.
      this.registers.add(url);
      if (this.port !== undefined) await this.register();
    }
    return exports;
  }

  async importsOf(url: string): Promise<ModuleImport[]> {
    const port = this.port ?? (await this.register());
    // The module is linked, but its importer's first import throws before anything else is evaluated.
    const imports = [moduleUrlOf("throw new Error()"), surveyUrl(url, ++this.surveys)];
    await this.importUrl(moduleUrlOf(imports.map((next) => `import ${JSON.stringify(next)};`).join(""))).catch(
      () => {},
    );
    const surveyed: Sighting[] = [];
    for (const sighting of drainPort<Sighting>(port)) {
      const { parent } = sighting;
      if (!sighting.surveyed) this.seen.set(parent, (this.seen.get(parent) ?? new Map()).set(sighting.url, sighting));
      else if (parent === url) surveyed.push(sighting);
    }
    const all = [...surveyed.sort((a, b) => a.order - b.order), ...(this.seen.get(url)?.values() ?? [])];
    this.seen.delete(url);
    return all.map(({ url, attributes }) => ({ url, options: { with: attributes as ImportAttributes } }));
  }

  renew(url: string): void {
    const attempt = (this.attempts.get(url) ?? 0) + 1;
    this.attempts.set(url, attempt);
    this.port?.postMessage([url, attempt] satisfies Renewal);
  }

  private async register(): Promise<MessagePort> {
    const { port1, port2 } = new (process.getBuiltinModule("node:worker_threads").MessageChannel)();
    const url = `${moduleUrlOf(__RELOAD_HOOKS__)}#${this.registers.size}`;
    addHooks(url, (await this.importUrl(url)) as unknown as typeof import("./reload-hooks.js"), port2, [port2]);
    for (const renewal of this.attempts) port1.postMessage(renewal satisfies Renewal);
    this.port = port1;
    return port1;
  }
}
