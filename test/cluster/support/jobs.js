import { AsyncLocalStorage } from "node:async_hooks";
import { appendFileSync, existsSync } from "node:fs";
import { Channel, nursery, propagate, registerClass, sleep, spawn, withTransfer } from "millrace";

export const request = new AsyncLocalStorage();
propagate("request", request);

export class Refusal extends Error {
  get loud() {
    return this.message.toUpperCase();
  }
}
registerClass(Refusal);

export const notAFunction = 1;

export default { hidden: () => "ran" };

export const echo = (value) => value;
export const square = (n) => n * n;
export const add = (a, b) => a + b;
export const scale = (n, _index, factor) => n * factor;
export const pair = (item, index) => [item, index];
export const pid = () => process.pid;
export const requestId = () => request.getStore();
export const localChannel = () => new Channel();
export const bytes = (length) => Buffer.alloc(length, 7);

export function moving() {
  const bytes = Uint8Array.of(1, 2);
  return withTransfer({ bytes }, [bytes.buffer]);
}

export function* generator() {}

export function raise(error) {
  throw error;
}

export function refuse(why) {
  throw Object.assign(new Refusal(why), { status: 422 });
}

/** Adds a line to a journal, which is how a test sees what has run. */
export function note(journal, line) {
  appendFileSync(journal, `${line}\n`);
  return line;
}

export function noteAndThrow(journal) {
  throw new RangeError(note(journal, "thrown"));
}

export function compute(ms, result) {
  for (const end = performance.now() + ms; performance.now() < end; );
  return result;
}

export function noteAndCompute(journal, ms) {
  return compute(ms, note(journal, "start"));
}

/** Keeps its thread until the file `gate` exists. */
export function block(journal, gate) {
  note(journal, `start ${process.pid}`);
  while (!existsSync(gate)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  return process.pid;
}

export async function park(journal) {
  note(journal, "start");
  try {
    await sleep(600_000);
  } catch (error) {
    note(journal, error.name);
    throw error;
  }
}

export function parkOrFail(item) {
  return item.fail ? raise(new RangeError("bad item")) : park(item.journal);
}

export async function delayed([ms, value]) {
  await sleep(ms);
  if (value instanceof Error) throw value;
  return value;
}

export function killServer(journal) {
  note(journal, "start");
  process.kill(process.pid, "SIGKILL");
}

export function killThread(journal) {
  note(journal, "start");
  process.exit(3);
}

export function nested(n) {
  return nursery(async () => (await spawn((k) => k + 1, n)) * 2);
}
