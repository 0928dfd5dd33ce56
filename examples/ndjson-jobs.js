// The job of ndjson.js. It takes and gives text, so that the main thread neither parses nor serialises a row.

import { createHash } from "node:crypto";

export function convert(line, index) {
  if (line.trim() === "") return "";
  try {
    const row = JSON.parse(line);
    row.sha256 = createHash("sha256").update(line).digest("hex");
    return `${JSON.stringify(row)}\n`;
  } catch (cause) {
    throw new Error(`line ${index + 1}: ${cause.message}`, { cause });
  }
}
