// A stored message is one line of JSON, its envelope, and then an encoded value. docs/cluster.md has the format.

import { show } from "../../shared/base/text.js";
import { BrokerError } from "../base/errors.js";
import { isToken } from "./names.js";

export const FORMAT = 1;

interface Common {
  id: string;
  /** The value is not in the message, but in the object store under this name. */
  object?: string;
}

export interface TaskEnvelope extends Common {
  kind: "task";
  caller: string;
  module: string;
  export: string;
  attempts: number;
  name?: string;
  /** The server fails the task if it runs for more than this many milliseconds. */
  timeout?: number;
}

export interface ResultEnvelope extends Common {
  kind: "result";
  /** With `false`, the value is what the task threw. */
  ok: boolean;
}

export interface ValueEnvelope extends Common {
  kind: "value";
}

export type Envelope = TaskEnvelope | ResultEnvelope | ValueEnvelope;

/** This is a message as it was read, of which nothing has been checked. */
export interface Opened {
  fields: Record<string, unknown>;
  value: Buffer;
}

const NEWLINE = 10;
const NOTHING = Buffer.alloc(0);

export function seal(envelope: Envelope, value?: Uint8Array): Buffer {
  const line = `{"millrace":${FORMAT},${JSON.stringify(envelope).slice(1)}\n`;
  const bytes = Buffer.allocUnsafe(Buffer.byteLength(line) + (value?.length ?? 0));
  const end = bytes.write(line);
  if (value !== undefined) bytes.set(value, end);
  return bytes;
}

/** Splits bytes at their first newline. With none, the second part is empty. */
export function splitLine(data: Uint8Array): [line: string, rest: Buffer] {
  const bytes = Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  const end = bytes.indexOf(NEWLINE);
  return end < 0 ? [bytes.toString(), NOTHING] : [bytes.toString("utf8", 0, end), bytes.subarray(end + 1)];
}

/** Never throws. A message that does not begin with a JSON object has no fields. */
export function open(data: Uint8Array): Opened {
  const [line, value] = splitLine(data);
  try {
    const fields: unknown = JSON.parse(line);
    return { fields: typeof fields === "object" && fields !== null ? (fields as Opened["fields"]) : {}, value };
  } catch {
    return { fields: {}, value };
  }
}

export function malformed(why: string): BrokerError {
  return new BrokerError(`A stored message is malformed: ${why}. Let only millrace publish to millrace's subjects.`);
}

export function isNewer({ fields }: Opened): boolean {
  return Number.isInteger(fields.millrace) && (fields.millrace as number) > FORMAT;
}

const isText = (value: unknown): boolean => typeof value === "string";

const COMMON = { id: isToken, object: (value: unknown) => value === undefined || isToken(value) };
const FIELDS: Record<Envelope["kind"], [name: string, test: (value: unknown) => boolean][]> = {
  task: Object.entries({
    ...COMMON,
    caller: isToken,
    module: isText,
    export: isText,
    attempts: (value: unknown) => Number.isSafeInteger(value) && (value as number) >= 1,
    name: (value: unknown) => value === undefined || isText(value),
    timeout: (value: unknown) => value === undefined || (typeof value === "number" && value >= 0),
  }),
  result: Object.entries({ ...COMMON, ok: (value: unknown) => typeof value === "boolean" }),
  value: Object.entries(COMMON),
};

/** Returns the envelope of a message, and throws a `BrokerError` unless it is a sound one of this kind. */
export function envelopeOf<K extends Envelope["kind"]>(opened: Opened, kind: K): Extract<Envelope, { kind: K }> {
  const { fields } = opened;
  if (isNewer(opened)) {
    throw new BrokerError(
      `A stored ${kind} has format ${fields.millrace}, and its reader knows only ${FORMAT}. Upgrade millrace there.`,
    );
  }
  if (fields.millrace !== FORMAT) throw malformed("it does not begin with an envelope");
  if (fields.kind !== kind) throw malformed(`its kind is ${show(fields.kind)}, where a ${kind} belongs`);
  for (const [name, test] of FIELDS[kind]) {
    if (!test(fields[name])) throw malformed(`its field ${name} is ${show(fields[name])}`);
  }
  return fields as unknown as Extract<Envelope, { kind: K }>;
}
