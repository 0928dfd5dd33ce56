/** These are a host's quickest ways to copy text and bytes, and to tell what a value is. */
export interface Bytes {
  /** Copies a string in, as one byte a unit or, if `wide`, two. Lone surrogates survive. */
  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void;
  readText(bytes: Uint8Array, offset: number, length: number, wide: boolean): string;
  /** Has the engine write many strings into a new buffer. A host lacks this pair if that is no quicker than a loop. */
  packStrings?(strings: string[]): Uint8Array<ArrayBuffer>;
  unpackStrings?(bytes: Uint8Array): string[];
  /**
   * Returns `(parameter) => expression`, or undefined if code generation is forbidden. Browsers lack this, because a
   * page's policy reports even the attempt.
   */
  generate?(parameter: string, expression: string): ((argument: never) => unknown) | undefined;
  /** Copies between shared and private memory, in either direction. */
  copyBytes(from: Uint8Array, to: Uint8Array): void;
  /** Returns an `ArrayBuffer` that may not be cleared, so the caller must fill it completely. */
  newArrayBuffer(length: number): ArrayBuffer;
  /** Says whether an object is a map, a set or a buffer, whatever its prototype. Browsers have no quick way to tell. */
  isCollection?(value: object): boolean;
  /** Says whether a port delivers an object with this tag. A host lacks this if they take all that it can clone. */
  canPost?(tag: string): boolean;
  isBuffer(view: ArrayBufferView): boolean;
  /** Returns a `Buffer` where the host has them, and else a `Uint8Array`. */
  bufferView(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}
