// The runtime never imports `millrace/nats`. The two know each other only by these keys.

/** `Channel` has what `millrace/nats` needs of the runtime's insides under this key. */
export const LOW_LEVEL_KEY: unique symbol = Symbol.for("millrace.lowLevel");

/** An object of `millrace/nats` says under this key what it is, such as `"channel"`. */
export const REMOTE_KEY: unique symbol = Symbol.for("millrace.remote");

export function remoteKindOf(value: unknown): string | undefined {
  const kind = typeof value === "object" && value !== null && REMOTE_KEY in value ? value[REMOTE_KEY] : undefined;
  return typeof kind === "string" ? kind : undefined;
}

export function refuseRemoteCase(value: unknown): void {
  if (remoteKindOf(value) !== "channel") return;
  throw new TypeError(
    "A remote channel cannot be a case of a select, since no choice is atomic across machines. Pipe it to or from a " +
      "local channel, as in remote.readable().pipeTo(local.writable()), and select on that.",
  );
}
