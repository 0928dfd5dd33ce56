// `Channel.receiveFirst` and `Channel.sendFirst` are ordered selects whose cases all go the same way.

import { refuseRemoteCase } from "../../shared/base/remote.js";
import { show } from "../../shared/base/text.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import { type ChannelCore, closedError, isChannel } from "./channel-core.js";
import { SelectCall, type SelectForm } from "./select-call.js";

const VALUE: SelectForm<unknown> = (_key, value, closed) => {
  if (closed !== undefined) throw closedError(closed, false);
  return value;
};

/** Makes the select for a call whose `args` are either `a, b, …` or `[a, b, …], options`. */
function prepare(
  args: unknown[],
  sending: { value: unknown } | undefined,
): [SelectCall<unknown>, WaitOptions | undefined] {
  const name = sending === undefined ? "receiveFirst" : "sendFirst";
  const channels = (Array.isArray(args[0]) ? [...args[0]] : args) as ChannelCore[];
  const options = Array.isArray(args[0]) ? (args[1] as WaitOptions) : undefined;
  if (channels.length === 0) throw new TypeError(`${name}() got no channel, and would wait for ever`);
  const wrong = channels.findIndex((channel) => !isChannel(channel));
  if (wrong >= 0) {
    refuseRemoteCase(channels[wrong]);
    throw new TypeError(
      `${name}() takes channels, but number ${wrong} is ${show(channels[wrong])}. ` +
        "To give options, put the channels in an array.",
    );
  }
  const sends = sending && channels.map(() => sending);
  return [
    new SelectCall({ channels, keys: [...channels.keys()], sends, deadlines: undefined, ordered: true }, VALUE),
    options,
  ];
}

export function selectFirst(args: unknown[], sending?: { value: unknown }): Promise<unknown> {
  try {
    const [call, options] = prepare(args, sending);
    checkCall(options);
    return call.run(options);
  } catch (error) {
    return Promise.reject(error);
  }
}

export function selectFirstSync(args: unknown[], sending?: { value: unknown }): unknown {
  const [call, options] = prepare(args, sending);
  checkBlockingCall(options);
  return call.runSync(options);
}
