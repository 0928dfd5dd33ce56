// These functions tell what an error of the NATS clients means. They go by name, since the classes are loaded late.

/** These are the codes of JetStream's API that matter here. */
export const enum Code {
  ACCOUNT_FULL = 10002,
  CONSUMER_NOT_FOUND = 10014,
  BROKER_FULL = 10023,
  STREAM_NOT_FOUND = 10059,
  SEQUENCE_NOT_FOUND = 10043,
  DELETE_FAILED = 10057,
  SUBJECTS_OVERLAP = 10065,
  WRONG_LAST_SEQUENCE = 10071,
  STORE_FAILED = 10077,
}

/** The system is unavailable, there is no leader, a stream or consumer is offline, or the broker is overrun. */
const UNAVAILABLE = [10004, 10008, 10009, 10118, 10119, 10167];
/** Another process is creating the same stream or consumer, or an earlier try of the same publish is under way. */
const RACES = [10013, 10058, 10105, 10148, 10158];

interface ClientError extends Error {
  code?: unknown;
  status?: unknown;
  cause?: ClientError;
}

/** An error of this class is worth another try, whatever else is known of it. */
export class Stall extends Error {}

export function hasCode(error: unknown, code: Code): boolean {
  return (error as ClientError)?.code === code;
}

/** Says whether nothing listens on a subject, as when its stream is gone or has no leader. */
export function isUnanswered(error: unknown): boolean {
  for (let next = error as ClientError | undefined; next instanceof Object; next = next.cause) {
    if (/^NoResponders/.test(next.name)) return true;
  }
  return false;
}

export function isJetStreamOff(error: unknown): boolean {
  return (error as ClientError)?.name === "JetStreamNotEnabled" || /jetstream not enabled/i.test(reasonOf(error));
}

export function isFull(error: unknown): boolean {
  return hasCode(error, Code.STORE_FAILED) && /maximum messages/.test(reasonOf(error));
}

/** Says whether one of our errors was caused by a broker that has no room to store anything. */
export function isOutOfSpace(error: unknown): boolean {
  const { cause } = Object(error) as ClientError;
  return hasCode(cause, Code.BROKER_FULL) || hasCode(cause, Code.ACCOUNT_FULL);
}

/** Says whether the same request may succeed later. If so, it may also have succeeded already. */
export function isTransient(error: unknown): boolean {
  if (error instanceof Stall || isUnanswered(error)) return true;
  const { name, code, status, message = "", cause } = Object(error) as ClientError;
  if (name === "TimeoutError") return code === undefined;
  if (name === "RequestError") return cause?.name !== "PermissionViolationError";
  if (name !== "JetStreamApiError") return false;
  if (code === Code.STORE_FAILED) return /closed/.test(message);
  // A proposal that fails among the replicas has no code.
  return code ? UNAVAILABLE.includes(code as number) || RACES.includes(code as number) : status === 503;
}

/** Returns an error's own words, without any that would steer a terminal. */
export function reasonOf(error: unknown): string {
  const { message, code } = Object(error) as ClientError;
  return String(message || code || error).replace(/\p{Cc}+/gu, " ");
}
