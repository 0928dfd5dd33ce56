// These functions put users' values into messages, in a form that is safe to print.

import { remoteKindOf } from "./remote.js";
import { otherVersionOf, VERSION } from "./version.js";

/** Quotes a user's text for a message, with control characters escaped so that a terminal shows them as text. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(/[\u007f-\u009f]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
}

/** Describes a bad argument in a few words. It runs none of the value's own code. */
export function show(value: unknown): string {
  if (typeof value === "string") return quote(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === "function") return "a function";
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Promise) return "a promise";
  if (remoteKindOf(value) !== undefined) return `a remote ${remoteKindOf(value)}`;
  const version = otherVersionOf(value);
  if (version !== undefined) return `an object of millrace ${version}, which millrace ${VERSION} cannot use`;
  return Array.isArray(value) ? "an array" : "an object";
}
