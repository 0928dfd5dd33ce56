// These functions word the end of a `DataCloneError`: what the part at fault is, and what to do about it.

import { LimitError } from "../base/errors.js";
import { remoteKindOf } from "../base/remote.js";
import { show } from "../base/text.js";
import { otherVersionOf } from "../base/version.js";
import { Brand } from "./brand.js";
import { isFamiliar, tagOf } from "./classify.js";

export function refusalOfKind(what: string, fix = "Leave it out, or send plain data in its place."): string {
  return `${what}, which cannot be sent to another thread. ${fix}`;
}

export const OUT_OF_BOUNDS: string =
  "a view that is out of bounds, because its ArrayBuffer has shrunk or is detached. Make a new view, or leave it out.";

const TRANSFERABLE = /^(MessagePort|(Readable|Writable|Transform)Stream|OffscreenCanvas)$/;

function nameOf(value: object): string {
  // Node 20 and 22 give a port the tag of its base class.
  const tag = value instanceof MessagePort ? "MessagePort" : tagOf(value);
  if (tag === "Object") return "a host object";
  // It has claimed to be a map or the like, and has failed both our test and the host's.
  return `${isFamiliar(tag) ? "a proxy for " : ""}${/^[AEIO]/i.test(tag) ? "an" : "a"} ${tag}`;
}

/** Says why an object of this brand cannot be sent. */
export function reasonAgainst(value: object, brand: Brand): string {
  if (otherVersionOf(value) !== undefined) return `${show(value)}. Use one version in the whole program.`;
  if (remoteKindOf(value) !== undefined) {
    return refusalOfKind(show(value), "Pass its name, and connect and open it on that thread.");
  }
  if (brand === Brand.SHARED_BUFFER) {
    return refusalOfKind("a SharedArrayBuffer", "Pass it as an argument of spawn or in setupArgs, which share it.");
  }
  const name = nameOf(value);
  if (brand === Brand.CLONEABLE) {
    return `${name}, which cannot lie in shared memory. Pass it as an argument of spawn, or return it from a fiber.`;
  }
  return TRANSFERABLE.test(name.replace(/^an? /, ""))
    ? `${name}, which cannot be copied. Pass it as an argument of spawn, and list it in the option transfer. To return ` +
        "it from a fiber, list it in withTransfer(result, list)."
    : refusalOfKind(name);
}

export function tooDeep(maxDepth: number): LimitError {
  return new LimitError(
    `The value nests deeper than maxDepth (${maxDepth}). Flatten it, or raise the limit with configure({ maxDepth }).`,
  );
}

export function tooLarge(maxBytes: number): LimitError {
  return new LimitError(
    `The value is larger than maxMessageBytes (${maxBytes}). Send it in pieces, pass a SharedArrayBuffer to spawn, ` +
      "move its buffers with spawn's transfer or a result's withTransfer(), or raise the limit with configure({ maxMessageBytes }).",
  );
}
