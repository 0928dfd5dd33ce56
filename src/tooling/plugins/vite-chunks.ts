// This file emits the chunks of a build that threads load by URL.

import type { Environment, Environments, HookContext } from "./vite-environments.js";

/** This is what we use of the `this` that Vite gives a hook. */
export interface Emitter extends HookContext {
  emitFile(chunk: { type: "chunk"; id: string; name?: string; preserveSignature: "strict" }): string;
}

/** Gives an expression for the chunk's URL, which may be relative to `import.meta.url`. */
export function emitChunk(context: Emitter, { server, chunks }: Environment, id: string, name?: string): string {
  const reference = context.emitFile({ type: "chunk", id, name, preserveSignature: "strict" });
  if (server) chunks.add(reference);
  return `import.meta.ROLLUP_FILE_URL_${reference}`;
}

/** Vite would give a chunk's path on the site, but a server's threads need its file. */
export function serverChunks(environments: Environments): { name: string } {
  const plugin = {
    name: "millrace:server-chunks",
    enforce: "pre",
    resolveFileUrl(this: Emitter, file: { referenceId: string; relativePath: string }): string | null {
      const { server, chunks } = environments.of(this);
      return server && chunks.has(file.referenceId) ? JSON.stringify(`./${file.relativePath}`) : null;
    },
  };
  return plugin;
}
