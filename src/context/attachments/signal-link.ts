// An AbortSignal among a fiber's arguments travels as a link, which is a pair of handles. Each signal has one link for
// as long as it lives, and a copy that is passed on again takes the same link. So an abort reaches every copy,
// whichever of the fibers in between have ended.

import { Channel } from "../../channel/channel.js";
import { peekFirst } from "../../channel/ops/receive.js";
import type { HeapReference } from "../../shared/codec/context.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { finalizer } from "../../shared/runtime/finalizer.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { WaitGroup } from "../../shared/sync/wait-group.js";
import { COUNT_IS_ZERO } from "../../shared/sync/wait-group-record.js";

/**
 * The channel holds the reason, which is looked at and never received. The group's count falls once no abort is left to
 * come.
 */
export type SignalLink = [Channel<unknown>, WaitGroup];

const links = new WeakMap<AbortSignal, SignalLink>();
const copies = new WeakMap<HeapReference, AbortSignal>();
const collected = finalizer<WaitGroup>((open) => open.add(-open.count));

export function linkFor(signal: AbortSignal): SignalLink {
  const known = links.get(signal);
  if (known !== undefined) return known;
  const [reason, open]: SignalLink = [new Channel(1), new WaitGroup(1)];
  const forward = (): void => {
    try {
      reason.trySend(signal.reason);
    } catch {
      reason.trySend(undefined);
    }
    open.done();
  };
  if (signal.aborted) forward();
  else onAbort(signal, forward);
  collected.register(signal, open);
  links.set(signal, [reason, open]);
  return [reason, open];
}

export function signalFrom(link: HeapReference[]): AbortSignal {
  const [reason, open] = link as SignalLink;
  const known = copies.get(reason);
  if (known !== undefined && (known.aborted || reason.length === 0)) return known;
  const controller = new AbortController();
  const abort = (): void => {
    if (reason.length > 0) controller.abort(peekFirst(reason));
  };
  abort();
  if (!controller.signal.aborted) new ConditionCall(open, COUNT_IS_ZERO, true).promise({ ref: false }).then(abort);
  links.set(controller.signal, [reason, open]);
  copies.set(reason, controller.signal);
  return controller.signal;
}
