// These are the inputs of the rows about lists, and what must come of them.

import { join } from "node:path";
import { idOf } from "../data/records.js";
import type { Work } from "../plan/work.js";
import type { Summaries } from "./jobs.js";

export const SLOW_ITEMS = 8;

/** Among this many items, each slow one takes `SLOW_MS`. Among fewer, it is shorter in proportion. */
export const AMONG = 100_000;
const SLOW_MS = 250;

export function slowEffortOf(count: number): number {
  return (SLOW_MS * count) / AMONG;
}

/** Gives the efforts of four lists, with the slow items at the start, the middle, the end and a seeded place. */
export function unevenLists(count: number): number[][] {
  const last = Math.max(0, count - SLOW_ITEMS);
  return [0, last >> 1, last, idOf(count, last + 1)].map((first) =>
    Array.from({ length: count }, (_, index) =>
      index >= first && index < first + SLOW_ITEMS ? slowEffortOf(count) : 0,
    ),
  );
}

/** The filter keeps the numbers above this, which are one in ten. */
export const LIMIT = 0.9;

/** One pass is over in a twentieth of a second, so a run makes this many. Its count is that of all the passes. */
export const PASSES = 10;

export function arrayLengthOf(count: number): number {
  return Math.ceil(count / PASSES);
}

/** The numbers are scattered evenly between 0 and 1. */
export function numberOf(index: number): number {
  return idOf(index, 2 ** 30) / 2 ** 30;
}

export function keptOf(count: number): number {
  let kept = 0;
  for (let index = 0; index < arrayLengthOf(count); index++) if (numberOf(index) > LIMIT) kept++;
  return PASSES * kept;
}

const STEMS = [
  "Aa",
  "Mill",
  "Weir",
  "Brook",
  "Sluice",
  "Mühlau",
  "Tailrace",
  "Wheel Pit",
  "Headwater",
  "Upper Millpond",
];

/** The names have from 3 to 16 characters, and one in ten is not ASCII. */
const NAMES = Array.from({ length: 400 }, (_, id) => `${STEMS[id % STEMS.length]}${Math.floor(id / STEMS.length)}`);

/** A reading is one of this many tenths, counted from a lowest one that depends on the name. */
const SPAN = 1000;
const LOWEST = -700;
const ROWS_PER_WRITE = 16_384;

/** Calls `visit` with the name and the reading of each of these rows. */
function eachReading(first: number, end: number, visit: (id: number, tenths: number) => void): void {
  for (let row = first; row < end; row++) {
    const drawn = idOf(row, NAMES.length * SPAN);
    const id = drawn % NAMES.length;
    visit(id, LOWEST + id + (drawn - id) / NAMES.length);
  }
}

export function readingsFileOf({ folder }: Pick<Work, "folder">): string {
  return join(folder as string, "readings.txt");
}

/** Gives the bytes of a file of rows such as `Mill7;12.3`. It joins no strings, since every turn waits for it. */
export function* readingsOf(rows: number): Generator<Uint8Array> {
  const names = NAMES.map((name) => Buffer.from(`${name};`));
  const readings = Array.from({ length: NAMES.length + SPAN }, (_, step) =>
    Buffer.from(`${((LOWEST + step) / 10).toFixed(1)}\n`),
  );
  const longest = (pieces: Buffer[]): number => Math.max(...pieces.map(({ length }) => length));
  const bytes = new Uint8Array(ROWS_PER_WRITE * (longest(names) + longest(readings)));
  let length = 0;
  function append(piece: Buffer): void {
    for (let i = 0; i < piece.length; i++) bytes[length + i] = piece[i];
    length += piece.length;
  }
  function appendRow(id: number, tenths: number): void {
    append(names[id]);
    append(readings[tenths - LOWEST]);
  }
  for (let first = 0; first < rows; first += ROWS_PER_WRITE) {
    length = 0;
    eachReading(first, Math.min(rows, first + ROWS_PER_WRITE), appendRow);
    yield bytes.slice(0, length);
  }
}

/** Works out the summaries of that file, without its text and without the contenders' code. */
export function summariesOf(rows: number): Summaries {
  const all = NAMES.map(() => ({ min: Infinity, max: -Infinity, sum: 0, count: 0 }));
  eachReading(0, rows, (id, tenths) => {
    const summary = all[id];
    if (tenths < summary.min) summary.min = tenths;
    if (tenths > summary.max) summary.max = tenths;
    summary.sum += tenths;
    summary.count++;
  });
  return new Map(all.flatMap((summary, id) => (summary.count > 0 ? [[NAMES[id], summary]] : [])));
}

/** Hashes every name with its figures. The order of the names does not matter. */
export function digestOf(summaries: Summaries): number {
  let digest = 0;
  for (const [name, { min, max, sum, count }] of summaries) {
    let hash = 0;
    for (const character of [name, min, max, sum, count].join()) {
      hash = Math.imul(hash ^ character.charCodeAt(0), 0x0100_0193);
    }
    digest = (digest + hash) >>> 0;
  }
  return digest;
}
