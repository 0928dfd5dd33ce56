import { findHandle } from "./find-handle.js";
import { attach, share, type Token, unshare } from "./share.js";

/** The part of the `comlink` module that `registerWithComlink` needs. */
export interface ComlinkModule {
  transferHandlers: { set(name: string, handler: never): unknown };
}

/** Lets handles pass through your own Comlink calls, as arguments and results, at any depth. Call it on both sides. */
export function registerWithComlink(comlink: ComlinkModule): void {
  if (typeof comlink?.transferHandlers?.set !== "function") {
    throw new TypeError('registerWithComlink() takes the module itself: import * as Comlink from "comlink"');
  }
  const handler = {
    canHandle: (value: unknown): boolean => findHandle(value) !== undefined,
    serialize: (value: unknown): [Token, never[]] => [share(value), []],
    deserialize(token: Token): unknown {
      const value = attach(token);
      unshare(token);
      return value;
    },
  };
  comlink.transferHandlers.set("millrace", handler as never);
}
