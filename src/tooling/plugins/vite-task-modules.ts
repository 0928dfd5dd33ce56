// This plugin makes a chunk of each task module under Vite.

import { posix } from "node:path";
import MagicString from "magic-string";
import { findTaskModules } from "../transform/task-modules.js";
import { missingMessage } from "./files.js";
import { type Emitter, emitChunk } from "./vite-chunks.js";
import type { Environments } from "./vite-environments.js";

/** This is what we use of the `this` that Vite gives a hook. */
interface Context extends Emitter {
  resolve(specifier: string, importer: string): Promise<{ id: string } | null>;
  error(message: string, offset: number): never;
}

export function taskModules(environments: Environments): { name: string } {
  const plugin = {
    name: "millrace:task-modules",
    // This runs after Vite has compiled the file, and before it looks for assets.
    async transform(this: Context, code: string, id: string, options?: { ssr?: boolean }): Promise<object | undefined> {
      const environment = environments.of(this, options);
      const references = environment.unbundled ? [] : findTaskModules(code);
      if (references.length === 0) return undefined;

      const output = new MagicString(code);
      for (const { node, literal, specifier } of references) {
        const found = await this.resolve(specifier.startsWith(".") ? specifier : `./${specifier}`, id);
        if (found === null) this.error(missingMessage(specifier, id), literal.start);
        if (environment.serving) {
          const relative = posix.relative(posix.dirname(id.split("?")[0]), found.id);
          output.update(literal.start, literal.end, JSON.stringify(`./${relative}`));
        } else {
          output.update(node.start, node.end, `new URL(${emitChunk(this, environment, found.id)}, import.meta.url)`);
        }
      }
      return { code: output.toString(), map: output.generateMap({ hires: "boundary" }).toString() };
    },
  };
  return plugin;
}
