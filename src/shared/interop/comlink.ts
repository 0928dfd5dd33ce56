// This transfer handler takes the handles out of a value, and sends them as a token. Comlink posts the rest as it would
// have without us.

import { holdsOurs } from "./find-handle.js";
import { attach, share, type Token, unshare } from "./share.js";
import { withOriginals, withStandIns } from "./stand-ins.js";

/** The part of the `comlink` module that `registerWithComlink` needs. */
export interface ComlinkModule {
  transferHandlers: { set(name: string, handler: never): unknown };
  wrap?(endpoint: never): unknown;
}

interface Posted {
  value: unknown;
  standIns: object[];
  token: Token<object[]>;
}

/**
 * Returns a function that gives the list with which a value was passed to `Comlink.transfer`. Comlink keeps that from
 * its handlers, and shows it only to an endpoint. So the function makes a call to an endpoint that goes nowhere.
 */
function transferListReader(comlink: ComlinkModule): (value: unknown) => unknown[] {
  const handlers = comlink.transferHandlers as Map<string, never>;
  const listeners = new Set<(event: object) => void>();
  const lists: unknown[][] = [];
  const endpoint = {
    addEventListener: (_type: string, listener: () => void) => listeners.add(listener),
    removeEventListener: (_type: string, listener: () => void) => listeners.delete(listener),
    postMessage({ id }: { id: string }, list: unknown[] = []): void {
      lists.push(list);
      // Comlink remembers a call until it is answered.
      for (const listener of [...listeners]) listener({ data: { id, type: "RAW" } });
    },
  };
  const call = comlink.wrap?.(endpoint as never) as ((value: unknown) => void) | undefined;
  return (value) => {
    if (call === undefined) return [];
    // No handler may take the value in this call, or the list would be that handler's.
    const registered = [...handlers];
    handlers.clear();
    try {
      call(value);
    } finally {
      for (const [name, handler] of registered) handlers.set(name, handler);
    }
    return lists.pop() ?? [];
  };
}

/**
 * Lets handles, schedulers and tasks pass through your own Comlink calls, as arguments and results, at any depth. Call
 * it on both sides, with the `comlink` module itself.
 *
 * An argument or a result that holds a handle is copied like a channel's value, and `Comlink.transfer` has no effect on
 * it. So give ports, shared buffers and buffers to move an argument of their own. All else is cloned, shared or moved
 * as Comlink would have it.
 *
 * @throws `TypeError` if it is given anything but that module.
 * @example
 * ```ts
 * import * as Comlink from "comlink";
 *
 * registerWithComlink(Comlink);
 * const { port1, port2 } = new MessageChannel();
 * Comlink.expose((hits: Atomic) => hits.add(1), port1);
 *
 * const hits = new Atomic();
 * await Comlink.wrap<(hits: unknown) => number>(port2)(hits);
 * console.log(hits.get()); // 1
 * port1.close();
 * ```
 */
export function registerWithComlink(comlink: ComlinkModule): void {
  if (typeof comlink?.transferHandlers?.set !== "function") {
    throw new TypeError('registerWithComlink() takes the module itself: import * as Comlink from "comlink"');
  }
  const transferListOf = transferListReader(comlink);
  const handler = {
    canHandle: holdsOurs,
    serialize(given: unknown): [Posted, unknown[]] {
      const { value, standIns, originals } = withStandIns(given);
      let token: Token<object[]> | undefined;
      const posted = {
        value,
        standIns,
        // `postMessage` reads this last. So if it refuses the value, no token is left behind to pin the handles.
        get token(): Token<object[]> {
          token ??= share(originals);
          return token;
        },
      };
      return [posted, transferListOf(given)];
    },
    deserialize({ value, standIns, token }: Posted): unknown {
      const originals = attach(token);
      unshare(token);
      return withOriginals(value, standIns, originals);
    },
  };
  comlink.transferHandlers.set("millrace", handler as never);
}
