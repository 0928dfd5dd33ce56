import { closeSync, openSync, readSync } from "node:fs";
import type { FilePart } from "millrace";

/** Reads one range of a file. A thread of a pool has nothing else to do meanwhile, so it blocks. */
export function textOf({ path, start, end }: FilePart): string {
  const bytes = Buffer.allocUnsafe(end - start);
  const file = openSync(path, "r");
  try {
    return bytes.toString("utf8", 0, readSync(file, bytes, { position: start }));
  } finally {
    closeSync(file);
  }
}
