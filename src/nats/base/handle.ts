import { REMOTE_KEY } from "../../shared/base/remote.js";

/** This is the base of what users hold. The runtime knows it by its key, and a log shows none of its insides. */
export abstract class RemoteHandle {
  readonly [REMOTE_KEY]: string;
  private readonly description: string;

  constructor(kind: string, description: string) {
    this[REMOTE_KEY] = kind;
    this.description = description;
  }

  toString(): string {
    return this.description;
  }

  toJSON(): string {
    return this.description;
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.description;
  }
}
