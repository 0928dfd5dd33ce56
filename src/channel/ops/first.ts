// `Channel.receiveFirst` and `Channel.sendFirst`: ordered selects with a simpler face.

import { show } from "../../shared/base/errors.js";
import { Handle } from "../../shared/runtime/handle.js";
import { admit, admitBlocking, type WaitOptions } from "../../shared/runtime/waiting-call.js";
import { closedError, type Port } from "./attempt.js";
import { Selection, type Shape } from "./select-call.js";

export function isPort(value: unknown): value is Port {
  return value instanceof Handle && (value as Port).ticks !== undefined;
}

const VALUE: Shape<unknown> = (_key, value, closed) => {
  if (closed !== undefined) throw closedError(closed, false);
  return value;
};

/** `args` is `a, b, …` or `[a, b, …], options`. */
function prepare(args: unknown[], send: { value: unknown } | undefined): [Selection<unknown>, WaitOptions | undefined] {
  const name = send === undefined ? "receiveFirst" : "sendFirst";
  const ports = (Array.isArray(args[0]) ? [...args[0]] : args) as Port[];
  const options = Array.isArray(args[0]) ? (args[1] as WaitOptions) : undefined;
  if (ports.length === 0) throw new TypeError(`${name}() got no channel, and would wait for ever`);
  const wrong = ports.findIndex((port) => !isPort(port));
  if (wrong >= 0) {
    throw new TypeError(
      `${name}() takes channels, but number ${wrong} is ${show(ports[wrong])}. ` +
        "To give options, put the channels in an array.",
    );
  }
  const sends = send && ports.map(() => send);
  return [
    new Selection({ ports, keys: [...ports.keys()], sends, deadlines: undefined, ordered: true }, VALUE),
    options,
  ];
}

export function first(args: unknown[], send?: { value: unknown }): Promise<unknown> {
  try {
    const [selection, options] = prepare(args, send);
    admit(options);
    return selection.run(options);
  } catch (error) {
    return Promise.reject(error);
  }
}

export function firstSync(args: unknown[], send?: { value: unknown }): unknown {
  const [selection, options] = prepare(args, send);
  admitBlocking(options);
  return selection.runSync(options);
}
