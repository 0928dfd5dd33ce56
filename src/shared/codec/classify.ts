// These functions tell what kind of thing an object is. A prototype or a `Symbol.toStringTag` only makes a claim, which
// is then tested by a built-in method that works on nothing else. So the answers also hold for objects of another
// realm, such as a test runner's. Where no such method exists, `structuredClone` is asked.

import { remoteKindOf } from "../base/remote.js";
import { otherVersionOf } from "../base/version.js";
import { host } from "../host/index.js";
import { Brand } from "./brand.js";
import { hasHostClass, hasHostState } from "./host-classes.js";
import { bufferLengthOf, getterOf } from "./views.js";

/** A test throws unless the object is of its brand. */
type BrandTest = [Brand, (value: object) => unknown];

const read = (prototype: object, key: string, value: object): unknown => getterOf(prototype, key).call(value);
let sharedLength: ((this: object) => unknown) | undefined;

/** A page that is not isolated lacks the class, so its getter is fetched on first use. */
function sharedLengthOf(value: object): unknown {
  sharedLength ??= getterOf(SharedArrayBuffer.prototype, "byteLength");
  return sharedLength.call(value);
}

const BOXES = { Number, String, Boolean, BigInt };

/** The tests are listed under the tags that their objects have by nature. */
const TESTS = new Map<string, BrandTest>([
  ["Map", [Brand.MAP, (value) => Map.prototype.has.call(value, 0)]],
  ["Set", [Brand.SET, (value) => Set.prototype.has.call(value, 0)]],
  ["Date", [Brand.DATE, (value) => Date.prototype.getTime.call(value)]],
  ["RegExp", [Brand.REGEXP, (value) => read(RegExp.prototype, "source", value)]],
  ["ArrayBuffer", [Brand.ARRAY_BUFFER, bufferLengthOf]],
  ["SharedArrayBuffer", [Brand.SHARED_BUFFER, sharedLengthOf]],
  ["DOMException", [Brand.DOM_EXCEPTION, (value) => read(DOMException.prototype, "name", value)]],
  ["AbortSignal", [Brand.SIGNAL, (value) => read(AbortSignal.prototype, "aborted", value)]],
  ...Object.entries(BOXES).map(([tag, { prototype }]): [string, BrandTest] => [
    tag,
    [Brand.BOXED, (value) => (prototype.valueOf as () => unknown).call(value)],
  ]),
]);

function passes(test: BrandTest, value: object): boolean {
  try {
    test[1](value);
    return true;
  } catch {
    return false;
  }
}

function testAll(value: object): Brand | undefined {
  return [...TESTS.values()].find((test) => passes(test, value))?.[0];
}

/** Returns what an object calls itself: `Date`, `Blob` and so on, or `Object`. */
export function tagOf(value: object): string {
  const text = Object.prototype.toString.call(value);
  return text === "[object Object]" ? "Object" : text.slice(8, -1);
}

/** Says whether the codec would copy an object with this tag, if the tag were true. */
export function isFamiliar(tag: string): boolean {
  return TESTS.has(tag) && tag !== "AbortSignal" && tag !== "SharedArrayBuffer";
}

function claimOf(value: object): string {
  if (value instanceof Map) return "Map";
  if (value instanceof Set) return "Set";
  if (value instanceof Date) return "Date";
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === ArrayBuffer.prototype) return "ArrayBuffer";
  return prototype === globalThis.SharedArrayBuffer?.prototype ? "SharedArrayBuffer" : tagOf(value);
}

/**
 * Older code makes its errors with `Object.create(Error.prototype)` and sets their fields by hand. They count, although
 * `structuredClone` would strip them of their class, because whoever catches one expects an error.
 */
function isError(value: object, tag: string): boolean {
  if (tag === "Error" && !(Symbol.toStringTag in value)) return true;
  return value instanceof Error && (Object.hasOwn(value, "stack") || Object.hasOwn(value, "message"));
}

/** Returns the brand of an object that is neither an array, a view nor one of this package's own. */
export function brandOf(value: object): Brand {
  const tag = claimOf(value);
  const claimed = tag === "Object" ? undefined : TESTS.get(tag);
  if (claimed !== undefined && passes(claimed, value)) return claimed[0];
  if (isError(value, tag)) return (value instanceof DOMException && testAll(value)) || Brand.ERROR;
  if (otherVersionOf(value) !== undefined || (tag === "Fiber" && "then" in value)) return Brand.OPAQUE;
  if (remoteKindOf(value) !== undefined) return Brand.OPAQUE;
  // The host's objects keep their state out of sight, so one with properties of its own is as a rule the user's.
  if (!hasProperties(value) || (claimed === undefined && hasHostClass(value, tag))) return askHost(value);
  return ((claimed !== undefined || host.isCollection?.(value)) && testAll(value)) || Brand.DATA;
}

export function hasProperties(value: object): boolean {
  for (const key in value) if (Object.hasOwn(value, key)) return true;
  return false;
}

function askHost(value: object): Brand {
  // A test runner's imitation of a page may lack it.
  if (typeof structuredClone !== "function") return testAll(value) ?? (hasHostState(value) ? Brand.OPAQUE : Brand.DATA);
  let copy: { close?(): void };
  try {
    copy = structuredClone(value);
  } catch {
    // A map fails too, if it holds a handle.
    return testAll(value) ?? Brand.OPAQUE;
  }
  const prototype: object | null = Object.getPrototypeOf(copy);
  if (prototype === null || Object.getPrototypeOf(prototype) === null) {
    // Node takes some of its own classes for plain objects, and they would arrive empty.
    return !hasProperties(value) && hasHostState(value) ? Brand.OPAQUE : Brand.DATA;
  }
  const tag = tagOf(copy);
  if (tag === "Error") return Brand.ERROR;
  // A copy of a video frame or a bitmap holds on to scarce memory until it is closed.
  if (/^(VideoFrame|AudioData|ImageBitmap)$/.test(tag)) copy.close?.();
  return TESTS.get(tag)?.[0] ?? (host.canPost?.(tag) === false ? Brand.OPAQUE : Brand.CLONEABLE);
}

/** Says, quickly, whether what looks like `{}` may be a built-in object that was given a plain object's prototype. */
export function mayBeDisguised(value: object): boolean {
  return tagOf(value) !== "Object" || host.isCollection?.(value) === true;
}

export function bufferBrandOf(buffer: ArrayBufferLike): Brand {
  try {
    bufferLengthOf(buffer);
    return Brand.ARRAY_BUFFER;
  } catch {
    return Brand.SHARED_BUFFER;
  }
}

/** Returns the primitive in an object whose brand is `BOXED`. */
export function unboxed(value: object): unknown {
  const tests = [tagOf(value), ...Object.keys(BOXES)].map((tag) => TESTS.get(tag));
  return tests.find((test) => test?.[0] === Brand.BOXED && passes(test, value))?.[1](value);
}

/** Says whether an array has an element at every index, and no other property. `values` is its `Object.values`. */
export function isDense(array: unknown[], values: unknown[]): boolean {
  if (values.length !== array.length) return false;
  for (let index = 0; index < values.length; index++) if (!(index in array)) return false;
  return true;
}

/** Returns a map's keys and values in turn. */
export function contentsOfMap(map: object): unknown[] {
  const contents: unknown[] = [];
  Map.prototype.forEach.call(map, (value, key) => void contents.push(key, value));
  return contents;
}

export function contentsOfSet(set: object): unknown[] {
  return [...Set.prototype.values.call(set)];
}
