// Each thread has its own list of the user's classes. An instance travels as it would otherwise, with its class's name
// in front, and a receiver that knows the name gives the copy that prototype.

import { quote, show } from "../base/text.js";
import { define } from "./builders.js";

const names = new Map<object, string>();
const classes = new Map<string, { prototype: object }>();
/** Classes may share a prototype, as the clones of decimal.js do. Each instance then has its class as a field. */
const namesOfClasses = new Map<unknown, string>();

/**
 * Makes instances of a class, errors among them, arrive on other threads with their prototype, so that `instanceof`,
 * methods and getters work. Without it an instance arrives as plain data. Call it in a module that both sides import.
 * TypeScript erases an import that is used only for types, so there add a bare `import "./model.js"`.
 *
 * No constructor or setter runs. `#private` fields do not travel, so a method that reads one throws. An instance of an
 * unregistered subclass arrives as the nearest registered class. A thread that has not registered the name gets the
 * plain form. `name` is the class's own by default, so give one if a minifier may change that.
 *
 * @throws `TypeError` for a built-in class, for a class with no name, or for a second class under one name.
 * @example
 * ```ts
 * class Square {
 *   side = 3;
 *   get area() {
 *     return this.side ** 2;
 *   }
 * }
 * const squares = new Channel<Square>(2);
 * await squares.send(new Square());
 * registerClass(Square);
 * await squares.send(new Square());
 * console.log((await squares.receive()).area, (await squares.receive()).area); // undefined 9
 * ```
 */
export function registerClass(Class: abstract new (...args: never) => object, name: string = Class?.name): void {
  const prototype: unknown = typeof Class === "function" ? Class.prototype : undefined;
  if (typeof prototype !== "object" || prototype === null) {
    throw new TypeError(`registerClass() takes a class, but got ${show(Class)}`);
  }
  if (typeof name !== "string" || name === "") {
    throw new TypeError(`name must be a string, as in registerClass(Point, "Point"), but got ${show(name)}`);
  }
  if (Object.getOwnPropertyDescriptor(globalThis, Class.name)?.value === Class) {
    throw new TypeError(`${quote(Class.name)} is a built-in class, and registerClass() is for classes of your own`);
  }
  if ((classes.get(name)?.prototype ?? prototype) !== prototype) {
    throw new TypeError(
      `Another class is already registered as ${quote(name)}. Give one of them a name of its own, as in ` +
        'registerClass(Point, "geometry.Point").',
    );
  }
  classes.set(name, Class);
  if (!namesOfClasses.has(Class)) namesOfClasses.set(Class, name);
  if (!names.has(prototype)) names.set(prototype, name);
}

/** @internal Returns the name of the nearest registered class that `value` is an instance of, if any. */
export function registeredNameOf(value: object): string | undefined {
  if (names.size === 0) return undefined;
  let prototype: object | null = Object.getPrototypeOf(value);
  while (prototype !== null && prototype !== Object.prototype && !names.has(prototype)) {
    prototype = Object.getPrototypeOf(prototype);
  }
  const name = names.get(prototype as object);
  return name && ((ownsItsClass(value) && namesOfClasses.get(value.constructor)) || name);
}

/** @internal Says whether an instance has its class in a field of its own. The class itself cannot be sent. */
export function ownsItsClass(instance: object): boolean {
  return Object.hasOwn(instance, "constructor") && typeof instance.constructor === "function";
}

/** @internal Returns an object with the fields to send of `value`. The name of a registered class stands for that. */
export function withoutItsClass(value: object): object {
  if (names.size === 0 || !ownsItsClass(value) || registeredNameOf(value) === undefined) return value;
  const { constructor: _, ...fields } = value;
  return fields;
}

/** @internal Makes a copy an instance of the class with this name, if this thread has registered one. */
export function restoreClass(copy: object, name: string, ownsClass: boolean): void {
  const Class = classes.get(name);
  if (Class === undefined) return;
  if (ownsClass) define(copy, "constructor", Class);
  Reflect.setPrototypeOf(copy, Class.prototype);
}
