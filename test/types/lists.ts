// These are the types of `map`, `mapStream`, `forEach` and `reduce`. The file is only compiled.

import {
  type FilePart,
  type MapStreamOptions,
  Parallel,
  type Spawnable,
  type Stream,
  splitFile,
  splitRange,
  tasks,
} from "millrace";
import type { RemoteContext } from "millrace/nats";
import { is } from "./is.js";

declare function a<T>(): T;
const pool = new Parallel("p");
const jobs = tasks<{
  size(file: string): Promise<number>;
  lint(file: string, index: number, mode: "fix" | "check", rules: string[]): Promise<string>;
  tune(file: string, index: number, level?: number): boolean;
  count(part: FilePart): Map<string, number>;
  merge(a: Map<string, number>, b: Map<string, number>): Promise<Map<string, number>>;
}>("/jobs.js");

// The further arguments are checked against the function's parameters.
is<string[]>()(await pool.map(["a"], jobs.lint, { args: ["fix", []] }));
is<Stream<string>>()(pool.mapStream(["a"], jobs.lint, { args: ["check", ["semi"]], window: 4 }));
is<boolean[]>()(await pool.map(["a"], jobs.tune));
is<boolean[]>()(await pool.map(["a"], jobs.tune, { args: [1] }));
is<number[]>()(await pool.map([1], (n, index, factor) => n * index * factor, { args: [2] }));
is<void>()(
  await pool.forEach(splitRange(9), ({ start, end }, _, all) => all.fill(0, start, end), { args: [a<Int8Array>()] }),
);
// @ts-expect-error: they are missing
pool.map(["a"], jobs.lint);
// @ts-expect-error: they are missing
pool.forEach(["a"], jobs.lint, { timeout: 5 });
// @ts-expect-error: one is missing
pool.map(["a"], jobs.lint, { args: ["fix"] });
// @ts-expect-error: one is wrong
pool.mapStream(["a"], jobs.lint, { args: ["mend", []] });

// With settled, each result is an outcome.
is<PromiseSettledResult<number>[]>()(await pool.map(["a"], jobs.size, { settled: true }));
is<Stream<PromiseSettledResult<string>>>()(pool.mapStream(["a"], jobs.lint, { settled: true, args: ["fix", []] }));
is<number[]>()(await pool.map(["a"], jobs.size, { settled: false }));
is<(number | PromiseSettledResult<number>)[]>()(await pool.map(["a"], jobs.size, { settled: a<boolean>() }));
// @ts-expect-error: it keeps no outcomes
pool.forEach(["a"], jobs.size, { settled: true });

// A reduce gives what its function gives, or the option empty.
is<Map<string, number>>()(await pool.reduce(splitFile("rows"), jobs.count, jobs.merge));
is<number>()(await pool.reduce(["a"], jobs.size, (a, b) => a + b));
is<number>()(
  await pool.reduce(
    ["a"],
    (word) => word.length,
    async (a, b) => a + b,
    { empty: 0 },
  ),
);
is<number | null>()(await pool.reduce(["a"], jobs.size, Math.max, { empty: null }));
is<string>()(await pool.reduce(["a"], jobs.lint, (a, b) => a + b, { args: ["fix", []] }));
// @ts-expect-error: it merges other things
pool.reduce(["a"], jobs.size, jobs.merge);
// @ts-expect-error: it must give what it takes
pool.reduce(["a"], jobs.size, (a, b) => `${a}${b}`);

// A remote context has the same.
const remote = a<RemoteContext>();
is<PromiseSettledResult<string>[]>()(await remote.map(["a"], jobs.lint, { args: ["fix", []], settled: true }));
is<Map<string, number> | 0>()(await remote.reduce(a<FilePart[]>(), jobs.count, jobs.merge, { empty: 0 as const }));
// @ts-expect-error: they are missing
remote.forEach(["a"], jobs.lint);

// Code that was written against the released signatures still compiles.
is<Stream<number>>()(pool.mapStream(["a"], jobs.size, a<MapStreamOptions>()));
is<number[]>()(await pool.map<string, Promise<number>>(["a"], jobs.size));
export const wrap = <T, R>(items: T[], fn: Spawnable<[T, number], R>): Promise<Awaited<R>[]> => pool.map(items, fn);
export const wrapStream = <T, R>(
  items: T[],
  fn: Spawnable<[Awaited<T>, number], R>,
  options?: MapStreamOptions,
): Stream<Awaited<R>> => pool.mapStream(items, fn, options);
export class Logged extends Parallel {
  override map<T, R>(items: Iterable<T>, fn: Spawnable<[item: T, index: number], R>): Promise<Awaited<R>[]> {
    return super.map(items, fn);
  }

  override mapStream<T, R>(
    source: Iterable<T> | AsyncIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions,
  ): Stream<Awaited<R>> {
    return super.mapStream(source, fn, options);
  }
}
