// `postMessage` cannot carry a handle, but it keeps the identity of the objects in one message. So each handle is
// replaced by an empty object, and the receiver, which also gets a list of those, knows them again.

import { versionOf } from "../base/version.js";
import { Brand } from "../codec/brand.js";
import { containerBrandOf, holdsOurs } from "./find-handle.js";

/**
 * Returns a copy of the arrays, maps, sets and users' objects in a value, with all else left as it is. `substitute`
 * gives an object's replacement, or `undefined` if it has none.
 */
function rebuild(root: unknown, substitute: (value: object, brand: Brand) => unknown): unknown {
  const copies = new Map<object, unknown>();
  const unfilled: (() => void)[] = [];

  const emptyCopyOf = (value: object, brand: Brand): object => {
    if (brand === Brand.MAP) {
      const map = new Map();
      unfilled.push(() => Map.prototype.forEach.call(value, (child, key) => map.set(copyOf(key), copyOf(child))));
      return map;
    }
    if (brand === Brand.SET) {
      const set = new Set();
      unfilled.push(() => Set.prototype.forEach.call(value, (child) => set.add(copyOf(child))));
      return set;
    }
    if (brand !== Brand.DATA) return value;
    const copy = Array.isArray(value) ? new Array(value.length) : {};
    unfilled.push(() => {
      for (const [key, child] of Object.entries(value)) {
        Object.defineProperty(copy, key, {
          value: copyOf(child),
          enumerable: true,
          writable: true,
          configurable: true,
        });
      }
    });
    return copy;
  };

  const copyOf = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    if (!copies.has(value)) {
      const brand = containerBrandOf(value);
      copies.set(value, substitute(value, brand) ?? emptyCopyOf(value, brand));
    }
    return copies.get(value);
  };

  const copy = copyOf(root);
  for (const fill of unfilled) fill();
  return copy;
}

/** Returns a copy of a value in which each of `standIns` has the place of the one of `originals` at the same index. */
export function withStandIns(root: unknown): { value: unknown; standIns: object[]; originals: object[] } {
  const standIns: object[] = [];
  const originals: object[] = [];
  const value = rebuild(root, (part, brand) => {
    // `postMessage` drops an error's own fields, so an error with a handle in it is replaced as a whole.
    if (versionOf(part) === undefined && !(brand === Brand.ERROR && holdsOurs(part))) return undefined;
    originals.push(part);
    standIns.push({});
    return standIns.at(-1);
  });
  return { value, standIns, originals };
}

/** Undoes `withStandIns`, on the thread that has received its value and its stand-ins in one message. */
export function withOriginals(root: unknown, standIns: object[], originals: object[]): unknown {
  const byStandIn = new Map(standIns.map((standIn, index) => [standIn, originals[index]]));
  return rebuild(root, (part) => byStandIn.get(part));
}
