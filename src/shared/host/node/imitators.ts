// Bun and Deno imitate Node, and share its host. They have their own ways to compile code and to start a worker.

export function isNodeItself(): boolean {
  return !("bun" in process.versions || "deno" in process.versions);
}
