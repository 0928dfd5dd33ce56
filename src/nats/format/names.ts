// These are the names of all that lies in a broker. They are part of the stored format, which docs/cluster.md gives.

import { randomBytes } from "node:crypto";
import { show } from "../../shared/base/text.js";

/** Such a text is one token of a subject, and is allowed in the name of a stream, a consumer and a bucket. */
const TOKEN = /^[A-Za-z0-9_-]{1,64}$/;

/** Subjects that begin so carry wake-ups, and are not stored. */
export const NOTICES = "millrace.notices.";

export function isToken(value: unknown): value is string {
  return typeof value === "string" && TOKEN.test(value);
}

export function checkName(what: string, name: unknown): string {
  if (isToken(name)) return name;
  throw new TypeError(`A ${what}'s name must be 1 to 64 ASCII letters, digits, "-" or "_", but got ${show(name)}`);
}

export function randomToken(): string {
  return randomBytes(12).toString("hex");
}

export function contextNames(name: string) {
  return {
    tasks: `MILLRACE_TASKS_${name}`,
    results: `MILLRACE_RESULTS_${name}`,
    attempts: `MILLRACE_ATTEMPTS_${name}`,
    bucket: `millrace_context_${name}`,
    servers: "servers",
    taskSubject: `millrace.tasks.${name}`,
    resultSubject: (caller: string): string => `millrace.results.${name}.${caller}`,
    attemptSubject: (task: string): string => `millrace.attempts.${name}.${task}`,
    cancelNotice: `${NOTICES}context.${name}.cancel`,
    leaseNotice: `${NOTICES}context.${name}.lease`,
  };
}

export function channelNames(name: string) {
  return {
    stream: `MILLRACE_CHANNEL_${name}`,
    bucket: `millrace_channel_${name}`,
    receivers: "receivers",
    openSubject: `millrace.channel.${name}`,
    closedSubject: `millrace.closed.${name}`,
    roomNotice: `${NOTICES}channel.${name}.room`,
    closeNotice: `${NOTICES}channel.${name}.close`,
    leaseNotice: `${NOTICES}channel.${name}.lease`,
  };
}

export type ContextNames = ReturnType<typeof contextNames>;
export type ChannelNames = ReturnType<typeof channelNames>;

/** Returns what a task module is called on every machine: its file's name, without folder or ending. */
export function moduleNameOf(url: string): string {
  const { pathname, hash } = new URL(url);
  // A bundler's plugin gives a task module the URL of the bundle, with the module's own path as the fragment.
  const path = /^#millrace=(.*)/.exec(hash)?.[1] ?? pathname;
  const file = path.slice(path.lastIndexOf("/") + 1).replace(/\.[^.]*$/, "");
  return file.replace(/(%[\da-f]{2})+/gi, (escaped) => Buffer.from(escaped.replaceAll("%", ""), "hex").toString());
}
