// This file emits the chunks of a build that threads load by URL.

/** This is what we use of the `this` that Vite gives a hook. */
export interface Emitter {
  environment: { config: { consumer: "client" | "server" } };
  emitFile(chunk: { type: "chunk"; id: string; name?: string; preserveSignature: "strict" }): string;
}

const references = new WeakMap<object, Set<string>>();

/** Gives an expression for the chunk's URL, which may be relative to `import.meta.url`. */
export function emitChunk(context: Emitter, id: string, name?: string): string {
  const reference = context.emitFile({ type: "chunk", id, name, preserveSignature: "strict" });
  references.set(context.environment, (references.get(context.environment) ?? new Set<string>()).add(reference));
  return `import.meta.ROLLUP_FILE_URL_${reference}`;
}

/** Vite would give a chunk's path on the site, but a server's threads need its file. */
export const serverChunks = {
  name: "millrace:server-chunks",
  enforce: "pre",
  resolveFileUrl(this: Emitter, file: { referenceId: string; relativePath: string }): string | null {
    const ours =
      this.environment.config.consumer === "server" && references.get(this.environment)?.has(file.referenceId);
    return ours ? JSON.stringify(`./${file.relativePath}`) : null;
  },
};
