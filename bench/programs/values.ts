// These are the large values that the programs send to a task and get back.

export interface Specimen<T = unknown> {
  value: T;
  /** Picks one primitive out of the value, a different one for each mark. It must cost next to nothing. */
  probe(value: T, mark: number): unknown;
}

/** Scatters the marks, which are small and in order, over the whole of a long value. */
function placeOf(mark: number, length: number): number {
  return (mark * 104_729) % length;
}

function times<T>(length: number, create: (index: number) => T): T[] {
  return Array.from({ length }, (_, index) => create(index));
}

function listOf<T>(value: ArrayLike<T>, pick: (item: T) => unknown = (item) => item): Specimen<ArrayLike<T>> {
  return { value, probe: (list, mark) => pick(list[placeOf(mark, value.length)]) };
}

/** Decodes the text from UTF-8, as reading a file would. `repeat` alone would give a rope, which V8 stores in parts. */
function textOf(phrase: string, bytes: number): Specimen<ArrayLike<string>> {
  return listOf(Buffer.from(phrase.repeat(Math.floor(bytes / Buffer.byteLength(phrase)))).toString());
}

function order(index: number): { id: number } & Record<string, unknown> {
  return {
    id: index,
    customer: `buyer${index}`,
    receipt: `https://example.com/orders/no-${index}`,
    total: index * 1.37,
    paid: index % 3 > 0,
    labels: ["x", `b${index % 40}`],
    delivery: { town: "Málaga", postcode: 29_000 + (index % 90) },
  };
}

type Syntax = { type: string; start: number } & (
  | { name: string; end: number }
  | { operator: string; left: Syntax; right: Syntax }
  | { callee: Syntax; arguments: Syntax[]; optional: boolean }
);

/** Builds a full binary tree with three shapes of node. The nodes are numbered as in a heap. */
function syntax(start: number, levels: number): Syntax {
  if (levels === 1) return { type: "Identifier", start, end: start + 5, name: `n${start}` };
  const [left, right] = [syntax(2 * start, levels - 1), syntax(2 * start + 1, levels - 1)];
  return start % 3 === 1
    ? { type: "CallExpression", start, callee: left, arguments: [right], optional: false }
    : { type: "LogicalExpression", start, operator: "&&", left, right };
}

/** Walks down to a leaf, with each bit of `path` choosing a side. */
function leafOf(node: Syntax, path: number): string {
  if ("name" in node) return node.name;
  const children = "callee" in node ? [node.callee, node.arguments[0]] : [node.left, node.right];
  return leafOf(children[path & 1], path >> 1);
}

/** Builds the manifest of a package. Three of its fields are optional, and the keys of `needs` are data. */
function manifest(index: number): { name: string } & Record<string, unknown> {
  const fields: ReturnType<typeof manifest> = { name: `package-${index}` };
  if (index % 2 === 0) fields.licence = "MIT";
  if (index % 3 !== 1) fields.released = "2025-03-12";
  if (index % 7 > 1) fields.typed = true;
  const need = (place: number): string[] => [`lib-${(index * 11 + place * 37) % 211}`, `^${place + 1}.${index % 10}.0`];
  fields.needs = Object.fromEntries(times((index * 5) % 6, need));
  return fields;
}

const KEYS = 20_000;

function counts(): [string, number][] {
  return times(KEYS, (index) => [`term${index}`, index]);
}

function keyOf(mark: number): string {
  return `term${placeOf(mark, KEYS)}`;
}

function logLine(index: number): string {
  return `[12/Mar/2025:08:15:42] "POST /cart/${index}" 201 ${index % 850} client/4.${index} (X11; Linux)`;
}

class Particle {
  constructor(
    readonly id: number,
    readonly x: number,
    readonly y: number,
    readonly kind: string,
  ) {}
}

function particle(index: number): Particle {
  return new Particle(index, index * 0.37, index * -1.9, index % 4 === 0 ? "heavy" : "light");
}

function reading(index: number): number {
  return index * 0.37;
}

export const VALUES = {
  rows: () => listOf(times(5000, order), ({ id }) => id),
  tree: (): Specimen<Syntax> => ({ value: syntax(1, 14), probe: leafOf }),
  varied: () => listOf(times(60, manifest), ({ name }) => name),
  numbers: () => listOf(times(200_000, reading)),
  dictionary: (): Specimen<Record<string, number>> => ({
    value: Object.fromEntries(counts()),
    probe: (value, mark) => value[keyOf(mark)],
  }),
  ascii: () => textOf("the mill wheel turns ", 1e6),
  unicode: () => textOf("ρεύμα 水車 ", 1.2e6),
  lines: () => listOf(times(10_000, logLine)),
  "large-bytes": () => listOf(new Uint8Array(Buffer.alloc(8 * 2 ** 20, "millrace!"))),
  map: (): Specimen<Map<string, number>> => ({
    value: new Map(counts()),
    probe: (value, mark) => value.get(keyOf(mark)),
  }),
  dates: () =>
    listOf(
      times(20_000, (index) => new Date(1.7e12 + index * 60_000)),
      Number,
    ),
  instances: () => listOf(times(10_000, particle), ({ x }) => x),
  floats: () => listOf(Float64Array.from(times(200_000, reading))),
} satisfies Record<string, () => Specimen>;
