/**
 * The broker cannot be reached or has refused a request, or a stored message cannot be read. The message says which,
 * and never holds a password or a token.
 *
 * - **At `connect`:** check the address, the credentials and TLS, and start the broker with `-js`.
 * - **A permission is missing,** and the message names the subject. Grant it to the broker's user.
 * - **The broker was away** for longer than `outageTimeout`. Try again, but note that a task may yet run, and that a
 *   value "may or may not be stored" if the message says so.
 * - **The broker is out of space,** or a task outlasted the `retention`. Add servers or storage, or raise `retention`.
 * - **A message cannot be read.** One of a newer format needs a newer millrace. Any other is dropped, and `bytes` holds
 *   it.
 *
 * @example
 * ```ts
 * // This broker has no TLS.
 * const error: BrokerError = await connect({ servers: "tls://127.0.0.1:4222" }).catch((error) => error);
 * console.log(error.code, error.sent, error.bytes); // ERR_MILLRACE_BROKER undefined undefined
 * ```
 */
export class BrokerError extends Error {
  /** Names the kind of error. It never changes between releases, so it is safe to match on. */
  readonly code = "ERR_MILLRACE_BROKER";
  /** How many values `remoteChannel.sendMany` had sent before it failed. No other call sets it. */
  declare sent?: number;
  /** The whole of a message that a channel has dropped, because nobody could ever read it. */
  declare bytes?: Uint8Array;

  /** @internal A copy from another thread or machine has only the nearest built-in class, so it is known by its code. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: a subclass inherits this method, and must keep the usual test
    if (this !== BrokerError) return Object.prototype.isPrototypeOf.call(this.prototype, value as object);
    return value instanceof Error && (value as BrokerError).code === "ERR_MILLRACE_BROKER";
  }
}

Object.defineProperty(BrokerError.prototype, "name", { value: "BrokerError", writable: true, configurable: true });
