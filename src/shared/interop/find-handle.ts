// These functions look inside a user's value for the objects of this package.

import { versionOf } from "../base/version.js";
import { Brand } from "../codec/brand.js";
import { brandOf, hasProperties, tagOf } from "../codec/classify.js";
import { Handle } from "../runtime/handle.js";

/** Returns an object's brand, where an array counts as data, and whatever has nothing to look into as opaque. */
export function containerBrandOf(value: object): Brand {
  if (Array.isArray(value)) return Brand.DATA;
  if (ArrayBuffer.isView(value)) return Brand.OPAQUE;
  if (hasProperties(value)) return Object.getPrototypeOf(value) === Object.prototype ? Brand.DATA : brandOf(value);
  // To find the brand of anything else, the host might have to copy it, be it a whole image.
  const mayHold = value instanceof Map || value instanceof Set || /^(Map|Set|Error)$/.test(tagOf(value));
  return mayHold ? brandOf(value) : Brand.OPAQUE;
}

function childrenOf(value: object): Iterable<unknown> {
  const brand = containerBrandOf(value);
  if (brand === Brand.MAP) return [...Map.prototype.entries.call(value)].flat();
  if (brand === Brand.SET) return Set.prototype.values.call(value);
  if (brand !== Brand.ERROR) return brand === Brand.DATA ? Object.values(value) : [];
  return Object.values(Object.getOwnPropertyDescriptors(value)).map((field) => field.value);
}

function find(root: unknown, wanted: (value: object) => boolean): object | undefined {
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value !== "object" || value === null) continue;
    if (wanted(value)) return value;
    for (const child of childrenOf(value)) if (typeof child === "object") seen.add(child);
  }
  return undefined;
}

/** Returns the first handle in a value. It looks inside arrays, maps, sets, errors, and users' own objects. */
export function findHandle(root: unknown): Handle | undefined {
  return find(root, (value) => value instanceof Handle) as Handle | undefined;
}

/** Says whether a value holds a handle, a scheduler, a task or the like, of any version of this package. */
export function holdsOurs(root: unknown): boolean {
  return find(root, (value) => versionOf(value) !== undefined) !== undefined;
}
