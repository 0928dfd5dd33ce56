// The job of ndjson.js. It reads its own part and gives bytes, so that the main thread only has to write them.

import { createHash } from "node:crypto";
import { eachLine } from "./file-parts.js";

export function convert(part) {
  let text = "";
  eachLine(part, (line) => {
    const row = JSON.parse(line);
    if (typeof row !== "object" || row === null || Array.isArray(row)) throw new Error("a row must be a JSON object");
    row.sha256 = createHash("sha256").update(line).digest("hex");
    text += `${JSON.stringify(row)}\n`;
  });
  return Buffer.from(text);
}
