// These functions measure views and buffers through the engine's own getters, so that neither a subclass nor a changed
// prototype can misreport them. Each throws a TypeError for an object of another kind.

type Getter<T> = (this: object) => T;

export function getterOf<T>(prototype: object, key: PropertyKey): Getter<T> {
  return Object.getOwnPropertyDescriptor(prototype, key)?.get as Getter<T>;
}

const TYPED_ARRAY: Uint8Array = Object.getPrototypeOf(Uint8Array.prototype);
const typedTag = getterOf<string | undefined>(TYPED_ARRAY, Symbol.toStringTag);
const typedBuffer = getterOf<ArrayBufferLike>(TYPED_ARRAY, "buffer");
const typedOffset = getterOf<number>(TYPED_ARRAY, "byteOffset");
const typedLength = getterOf<number>(TYPED_ARRAY, "length");
const typedByteLength = getterOf<number>(TYPED_ARRAY, "byteLength");
const dataBuffer = getterOf<ArrayBufferLike>(DataView.prototype, "buffer");
const dataOffset = getterOf<number>(DataView.prototype, "byteOffset");
const dataLength = getterOf<number>(DataView.prototype, "byteLength");
const bufferLength = getterOf<number>(ArrayBuffer.prototype, "byteLength");
const maxBufferLength = getterOf<number>(ArrayBuffer.prototype, "maxByteLength");
/** An engine without resizable buffers lacks this getter. */
const resizable: Getter<boolean> | undefined = getterOf(ArrayBuffer.prototype, "resizable");

/** Returns the built-in type of a view, which the functions below take as `type`. */
export function viewTypeOf(view: ArrayBufferView): string {
  return typedTag.call(view) ?? "DataView";
}

export function bufferOf(view: ArrayBufferView, type: string): ArrayBufferLike {
  return type === "DataView" ? dataBuffer.call(view) : typedBuffer.call(view);
}

export function offsetOf(view: ArrayBufferView, type: string): number {
  return type === "DataView" ? dataOffset.call(view) : typedOffset.call(view);
}

/** Returns the number of a view's elements, which in a `DataView` are bytes. */
export function lengthOf(view: ArrayBufferView, type: string): number {
  return type === "DataView" ? dataLength.call(view) : typedLength.call(view);
}

export function byteLengthOf(view: ArrayBufferView, type: string): number {
  return type === "DataView" ? dataLength.call(view) : typedByteLength.call(view);
}

/** Says whether a view's buffer has been detached, or has shrunk from under it. */
export function isOutOfBounds(view: ArrayBufferView, type: string): boolean {
  try {
    // Such a DataView throws when it is measured. Such a typed array looks empty, and only its methods throw.
    if (lengthOf(view, type) === 0 && type !== "DataView") TYPED_ARRAY.keys.call(view);
    return false;
  } catch {
    return true;
  }
}

export function bufferLengthOf(buffer: object): number {
  return bufferLength.call(buffer);
}

/** Returns the length to which a buffer may grow, or -1 if it is not resizable. */
export function maxBufferLengthOf(buffer: ArrayBuffer): number {
  return resizable?.call(buffer) ? maxBufferLength.call(buffer) : -1;
}
