import { tagOf } from "../codec/classify.js";
import { Handle } from "../runtime/handle.js";

/** Returns the first handle in a value. It looks inside arrays, maps, sets, plain objects and instances of classes. */
export function findHandle(root: unknown): Handle | undefined {
  const seen = new Set([root]);
  for (const value of seen) {
    if (value instanceof Handle) return value;
    if (typeof value !== "object" || value === null) continue;
    const open = Array.isArray(value) || tagOf(value) === "Object";
    // Each of a map's entries is an array.
    const children = value instanceof Map || value instanceof Set ? value : open ? Object.values(value) : [];
    for (const child of children) if (typeof child === "object") seen.add(child);
  }
  return undefined;
}
