/** A brand says what kind of thing an object is, and so how it is copied. */
export const enum Brand {
  /** Its own enumerable properties are all that travels, as with an instance of a user's class. */
  DATA,
  MAP,
  SET,
  DATE,
  REGEXP,
  BOXED,
  ERROR,
  DOM_EXCEPTION,
  ARRAY_BUFFER,
  SHARED_BUFFER,
  SIGNAL,
  /** Only `postMessage` can carry it, as with a Blob, a key or a WebAssembly module. */
  CLONEABLE,
  /** Nothing can copy it. */
  OPAQUE,
}
