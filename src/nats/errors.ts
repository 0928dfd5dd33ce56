/**
 * The broker cannot be reached or has refused a request, or a stored message cannot be read. The message says which,
 * and never holds a password or a token.
 */
export class BrokerError extends Error {
  /** Never changes between releases, so it is safe to match on. */
  readonly code = "ERR_MILLRACE_BROKER";
  /** Set by `sendMany` only: how many of its values were sent before it failed. */
  declare sent?: number;
  /** Set when a channel has dropped a message that nobody could ever read: the whole of that message. */
  declare bytes?: Uint8Array;
}

Object.defineProperty(BrokerError.prototype, "name", { value: "BrokerError", writable: true, configurable: true });
