import { isThenable, mustBe } from "../../shared/base/checks.js";
import { markResult } from "../attachments/marks.js";
import { checkTransfer } from "../attachments/transfer.js";
import { startingFiber } from "./runner.js";

/**
 * Has a fiber or an actor's method move the `ArrayBuffer`s, ports and streams in `transfer` to its caller, and not copy
 * them. Write it as `return withTransfer(result, transfer)`. For a typed array or a `Buffer`, list its `buffer`. A moved
 * buffer does not count against `maxMessageBytes`.
 *
 * It gives `result` itself, and nothing moves until the fiber ends with that very object. So nothing moves if the
 * function is called directly or with `sameThread`, and a later call that returns the same object copies it. A server of
 * `millrace/nats` copies it too. But after an `await`, a direct call cannot be told from that of any other fiber that is
 * running on the thread. If one of those ends with the same object, it moves.
 *
 * - The ports and streams of a result that nobody can get are closed: if the fiber has timed out, its spawner's thread has
 *   ended, or the result cannot be sent.
 * - An item of a `map` or a `mapStream` moves its result as soon as it gives it. If the list fails, or its consumer leaves,
 *   the ports and streams that nobody has got are closed.
 * - A thread that has returned a port or a stream no longer idles out, since it has the other end. If it ends all the
 *   same, as when its context closes, a port closes too, but the host tells the reader of a stream nothing.
 *
 * @throws `TypeError` if `transfer` is not an array, or if `result` is a promise.
 * @throws `DataCloneError` for an item that cannot be moved, such as a typed array in place of its buffer. If only the
 * host can tell, as for a buffer that has been moved already, the fiber rejects with that error.
 * @example
 * ```ts
 * const image = await spawn((width: number) => {
 *   const pixels = new Uint8Array(width * width);
 *   return withTransfer({ width, pixels }, [pixels.buffer]);
 * }, 1024);
 * console.log(image.width, image.pixels.length); // 1024 1048576
 * ```
 */
export function withTransfer<R>(result: R, transfer: readonly object[]): R {
  mustBe("an array, as in withTransfer(pixels, [pixels.buffer])", Array.isArray)("transfer", transfer);
  if (isThenable(result)) throw new TypeError("withTransfer() takes a result, but got a promise. Await it first.");
  const items = [...transfer];
  checkTransfer(items);
  if (Object(result) === result) markResult(result as object, items, startingFiber());
  return result;
}
