// These functions tell the classes of the host and the engine from those of users, whatever they call themselves.

const NATIVE_CODE = /\{\s*\[native code\]\s*\}$/;
/** Node writes many of its classes in JavaScript, and gives those that it can post a method under such a symbol. */
const NODE_MESSAGING = /^messaging_(clone|transfer)_symbol$/;

const verdicts = new WeakMap<object, boolean>();

/** Returns the prototypes above an object, without the `Object.prototype` at the top. */
function prototypesOf(value: object): object[] {
  const chain: object[] = [];
  for (let next = Object.getPrototypeOf(value); next !== null; next = Object.getPrototypeOf(next)) chain.push(next);
  return chain.slice(0, -1);
}

function ownValue(object: object, key: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}

function isGlobalClass(prototype: object): boolean {
  const tag = ownValue(prototype, Symbol.toStringTag);
  return typeof tag === "string" && Reflect.get(globalThis, tag)?.prototype === prototype;
}

function isHostPrototype(prototype: object): boolean {
  // The prototypes of iterators and generators have no constructor that is a function. Under --frozen-intrinsics, Node
  // puts a built-in class's constructor behind a getter.
  const type = Object.hasOwn(prototype, "constructor") ? prototype.constructor : undefined;
  const method = typeof type === "function" ? type : ownValue(prototype, "next");
  return (
    (typeof method === "function" && method !== Object && NATIVE_CODE.test(Function.prototype.toString.call(method))) ||
    isGlobalClass(prototype) ||
    Object.getOwnPropertySymbols(prototype).some(({ description = "" }) => NODE_MESSAGING.test(description))
  );
}

/** Says whether an object inherits from a class of the host's or the engine's, or may be a module's namespace. */
export function hasHostClass(value: object, tag: string): boolean {
  if (tag === "Module" && !Object.isExtensible(value)) return true;
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === null) return false;
  let verdict = verdicts.get(prototype);
  if (verdict === undefined) {
    verdict = prototypesOf(value).some(isHostPrototype);
    verdicts.set(prototype, verdict);
  }
  return verdict;
}

/**
 * Says whether an object is a real instance of a global class, such as `URL`, and has not just borrowed a prototype.
 */
export function hasHostState(value: object): boolean {
  const prototype = prototypesOf(value).find(isGlobalClass);
  if (prototype === undefined) return false;
  if (Object.getOwnPropertySymbols(value).some((symbol) => symbol !== Symbol.toStringTag)) return true;
  // A getter or an iterator throws unless the object has the class's private state.
  const reader =
    Object.values(Object.getOwnPropertyDescriptors(prototype)).find(({ get }) => get)?.get ??
    (ownValue(prototype, Symbol.iterator) as (() => unknown) | undefined);
  try {
    return reader?.call(value) !== undefined;
  } catch {
    return false;
  }
}
