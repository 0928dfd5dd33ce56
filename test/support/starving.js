import { expect } from "chai";
import { importInternals } from "./internals.js";

/** Returns a copy of the internals whose allocations can be made to fail. */
export async function starvable() {
  const inner = await importInternals([/^function allocate\(.*\{$/, "$& allocate.before?.();"]);

  /** Runs `action` while the `nth` allocation fails, and if `lasting`, every later one too. */
  async function starved(nth, lasting, action) {
    let count = 0;
    inner.allocate.before = () => {
      if (++count === nth || (lasting && count > nth)) throw new inner.LimitError("no room");
    };
    const outcome = await (async () => action())().then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    inner.allocate.before = undefined;
    if (outcome.error) expect(outcome.error.name, outcome.error.stack).to.be.oneOf(["LimitError", "TimeoutError"]);
    return { ...outcome, struck: count >= nth };
  }

  return { inner, starved };
}
