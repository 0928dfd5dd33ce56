// This contender measures the cost of importing millrace, in a process that has not yet done so.

import type { Contender } from "./contender.js";

export function prepare(): Contender {
  return {
    async run() {
      const { Channel } = await import("millrace");
      return { checksum: typeof Channel === "function" ? 1 : 0 };
    },
    close: async () => {},
  };
}
