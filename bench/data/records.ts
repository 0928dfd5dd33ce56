// These are the records of the large table, and the look-ups and writes that are made in it.

import { markOf } from "../contenders/payloads.js";
import type { Share } from "../plan/work.js";

export interface User {
  id: number;
  login: string;
  email: string;
  visits: number;
}

/** A `Map` and a `SharedMap` are both tables. */
export interface Table {
  readonly size: number;
  get(login: string): User | undefined;
  set(login: string, user: User): unknown;
}

/** These are the operations numbered from `first` on. Each has a key, and the id of the record that the key finds. */
export interface Operations {
  first: number;
  keys: string[];
  ids: number[];
}

export function loginOf(id: number): string {
  return `user${id}`;
}

export function userOf(id: number, visits: number = 0): User {
  const login = loginOf(id);
  return { id, login, email: `${login}@example.com`, visits };
}

/** Makes each record when it is asked for, as a reader of a file or of a database would. */
export function* records(end: number, first: number = 0): Generator<[string, User]> {
  for (let id = first; id < end; id++) {
    const user = userOf(id);
    yield [user.login, user];
  }
}

export function growTo(table: Table, size: number): void {
  for (const [login, user] of records(size, table.size)) table.set(login, user);
}

/** Picks the record of an operation. This is the last step of MurmurHash3, so the order is as good as random. */
export function idOf(operation: number, size: number): number {
  let x = Math.imul(operation ^ (operation >>> 16), 0x85eb_ca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2_ae35);
  return ((x ^ (x >>> 16)) >>> 0) % size;
}

/** Each key is decoded from bytes, as one from input is. So it is a flat string of its own, with no hash yet. */
export function operationsOf({ first, end }: Share, size: number): Operations {
  const ids = Array.from({ length: end - first }, (_, offset) => idOf(first + offset, size));
  return { first, ids, keys: ids.map((id) => Buffer.from(loginOf(id)).toString()) };
}

/** Gives the sum of the operations' marks. A look-up adds its mark only if it finds the right record. */
export function perform(table: Table, { first, keys, ids }: Operations, writeEvery: number = 0): number {
  let sum = 0;
  for (let i = 0; i < keys.length; i++) {
    if (writeEvery > 0 && (first + i) % writeEvery === 0) table.set(keys[i], userOf(ids[i], 1));
    else if (table.get(keys[i])?.id !== ids[i]) continue;
    sum = (sum + markOf(first + i)) | 0;
  }
  return sum;
}

/** Throws unless the table shows every write of a run of `count` operations on as many records. */
export function checkWrites(table: Table, count: number, writeEvery: number): void {
  for (let operation = 0; operation < count; operation += writeEvery) {
    if (table.get(loginOf(idOf(operation, count)))?.visits !== 1) throw new Error("a write was lost");
  }
}
