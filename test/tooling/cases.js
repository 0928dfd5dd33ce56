// What closures guarantee, whichever way the transform comes in. Each case is a TypeScript module of one program:
// `top` stands at its top level, and `body` is that of an async function whose result must equal `gives`.

import { expect } from "chai";

const EXPORTS = "Atomic, Channel, Concurrent, ExecutionContext, Isolated, Parallel, Scheduler, collect, nursery, spawn";

const SHARED_FILES = {
  "lib/maths.ts": `export type Pair = [number, number];
    export interface Shape { sides: number }
    export const double = (n: number) => n * 2;
    export default function triple(n: number) { return n * 3; }
    export let table: number[] | undefined;
    export function fillTable() { table = [7, 8, 9]; }
    export const where = { thread: "as loaded" };`,
  "lib/rows.ts": `import { double } from "./maths.js";
    export function* doubles(count: number) { for (let n = 0; n < count; n++) yield double(n); }
    export const connection = { name: "none" };
    export function connect() { connection.name = "imported"; }
    export async function gather<T>(values: AsyncIterable<T>) {
      const all: T[] = [];
      for await (const value of values) all.push(value);
      return all;
    }`,
  "lib/state.ts": `import { Atomic } from "millrace";
    export const hits = new Atomic(0);
    export const label = { text: "as loaded" };`,
  "lib/other.ts": `export const spawn = (fn: Function, ...args: unknown[]) => fn(...args);
    export const lodash = { map: (items: unknown[], fn: Function) => items.map((item) => fn(item)) };`,
  "lib/barrel.ts": 'export { spawn } from "millrace";',
  "lib/page-only.ts": `if (!(globalThis as any).isStarter) throw new Error("loaded on the wrong thread");
    export const decorate = (n: number) => "#" + n;`,
};

export const CASES = {
  "copies captured values at the spawn": {
    body: `let n = 1;
      const list = [1];
      const fiber = spawn(() => { list.push(n); return list; });
      n = 2;
      list.push(9);
      return [await fiber, list];`,
    gives: [
      [1, 1],
      [1, 9],
    ],
  },
  "passes handles and shared memory by reference, beside arguments": {
    body: `const [replies, count, memory] = [new Channel<string>(1), new Atomic(0), new Int32Array(new SharedArrayBuffer(4))];
      await spawn(async (a: string, b: string) => { count.add(5); memory[0] = 6; await replies.send(a + b); }, "x", "y");
      return [await replies.receive(), count.get(), memory[0]];`,
    gives: ["xy", 5, 6],
  },
  "passes on the abort of a captured signal": {
    body: `const controller = new AbortController();
      const [{ signal }, waiting] = [controller, new Channel(1)];
      const fiber = spawn(() => new Promise((resolve) => { signal.onabort = () => resolve(signal.reason); waiting.send(1); }));
      await waiting.receive();
      controller.abort("enough");
      return fiber;`,
    gives: "enough",
  },
  "tells shadowed variables apart": {
    top: "const x = 'outer'; function outer() { return { x }; } const big = () => Math.max(1, 2);",
    body: `const x = "middle";
      const middle = () => x;
      {
        const { x = "inner", Math } = { Math: "mine" } as any;
        return spawn(() => [outer(), middle(), { x }, ((x) => x)("own"), Math, big()]);
      }`,
    gives: [{ x: "outer" }, "middle", { x: "inner" }, "own", "mine", 2],
  },
  "gives each spawn its own loop variables, even those of var": {
    body: `const fibers = [];
      for (let i = 0; i < 2; i++) fibers.push(spawn(() => i));
      for (var j = 2; j < 4; j++) fibers.push(spawn(() => j));
      for (const [key, value] of Object.entries({ a: 1 })) fibers.push(spawn(() => key + value));
      return Promise.all(fibers);`,
    gives: [0, 1, 2, 3, "a1"],
  },
  "follows destructuring and default parameters": {
    top: "const fallback = 4; const { sqrt, max: larger } = Math;",
    body: `const { a, b: [c, ...rest], ["d"]: d = 9 } = { a: 1, b: [2, 3] } as any;
      const key = "k";
      return spawn(({ [key]: k = a }: any, given = sqrt(fallback), ...more) => [k, c, rest, larger(d, 0), given, more], {});`,
    gives: [1, 2, [3], 9, 2, []],
  },
  "imports named, default and namespace imports in the worker, and no type": {
    top: `import triple, { double as twice, type Pair, where } from "./lib/maths.js";
      import * as maths from "./lib/maths";
      import type { Missing } from "./lib/no-such-file.js";`,
    body: `where.thread = "changed here";
      return spawn(() => [[twice(2), triple(2)] as Pair, maths.double(5) as Missing, where.thread]);`,
    gives: [[4, 6], 10, "as loaded"],
  },
  "keeps imports live, and follows await import()": {
    top: 'import { fillTable, table } from "./lib/maths.js";',
    body: `const { double } = await import("./lib/maths.js");
      return spawn(async () => { fillTable(); return [double(table![0]), (await import("./lib/maths.js")).default(1)]; });`,
    gives: [14, 3],
  },
  "passes an imported handle by reference, and does not make a second": {
    top: 'import { hits, label } from "./lib/state.js"; const hit = () => hits.add(3);',
    body: `label.text = "changed here";
      return [await spawn(() => { hit(); return label.text; }), hits.get()];`,
    gives: ["as loaded", 3],
  },
  "brings enums along": {
    top: 'enum Color { Red, Green } const enum Size { Big = 9 } enum Word { Hi = "hi" }',
    body: `enum Local { One = 1 }
      return spawn((n: number) => [Color.Green, Color[n], Size.Big, Object.values(Word), Local[1]], 0);`,
    gives: [1, "Red", 9, ["hi"], "One"],
  },
  "brings along functions that call each other, and what they capture": {
    top: `const step = Number("1");
      function isEven(n: number): boolean { return n === 0 || isOdd(n - step); }
      const isOdd = (n: number): boolean => n !== 0 && isEven(n - step);
      const tests = { isEven, odd: isOdd };`,
    body: "return spawn(() => [isEven(10), isOdd(10), tests.odd(7)]);",
    gives: [true, false, true],
  },
  "brings along classes, with their parents and private members": {
    top: `class Shape { static made = 0; constructor(readonly sides: number) { Shape.made++; } }
      const unit = String("cm");
      class Square extends Shape { #side = 3; constructor() { super(4); } describe() { return this.sides * this.#side + unit; } }`,
    body: "return spawn(() => [new Square().describe(), new Square() instanceof Shape, Shape.made]);",
    gives: ["12cm", true, 2],
  },
  "spawns named functions, imported ones too": {
    top: `import triple, * as maths from "./lib/maths.js";
      const offset = Number("10");
      function declared(n: number) { return n + offset; }`,
    body: `const arrow = (n: number) => declared(n) + 1;
      const alias = arrow;
      return Promise.all([
        spawn(declared, 1), spawn({ name: "n" }, alias, 1), spawn(triple, 1), spawn(maths.double, 1),
        spawn(offset > 5 ? declared : arrow, 2),
      ]);`,
    gives: [11, 12, 3, 2, 12],
  },
  "runs spawns nested in each other, and a function that spawns itself": {
    top: `async function fibonacci(n: number): Promise<number> {
        return n < 2 ? n : (await spawn(() => fibonacci(n - 1))) + (await spawn(fibonacci, n - 2));
      }`,
    body: `const a = Number("1");
      const nested = spawn(() => { const b = a + 1; return spawn(() => { const c = b + 1; return spawn(() => [a, b, c]); }); });
      return [await nested, await fibonacci(7)];`,
    gives: [[1, 2, 3], 13],
  },
  "covers contexts, map, nurseries and Isolated": {
    top: 'import * as millrace from "millrace"; import { spawn as viaBarrel } from "./lib/barrel.js";',
    body: `const k = Number("10");
      const unknown = (context: ExecutionContext) => context.spawn(() => k + 1);
      return [
        await unknown(ExecutionContext.default),
        await ExecutionContext.default.map([1, 2, 3], (item, index) => item * k + index),
        await collect(async (n) => { n.spawn(() => k + 2); n.spawn({ name: "second" }, () => k + 3); }),
        await new Isolated("alone", (m: number) => k + m, 4).wait(),
        await millrace.spawn(() => k + 5),
        await viaBarrel(() => k + 6),
      ];`,
    gives: [11, [10, 21, 32], [12, 13], 14, 15, 16],
  },
  "covers the generators of stream, written in place, named or imported": {
    top: `import { double } from "./lib/maths.js"; import { doubles, gather } from "./lib/rows.js";
      const base = Number("100");
      function* named(n: number) { yield base + n; }`,
    body: `const [context, k, cleaned] = [ExecutionContext.default, Number("10"), new Atomic(0)];
      const unknown = (other: ExecutionContext) => other.stream(function* () { yield* doubles(k / 5); });
      for await (const _ of context.stream(function* () { try { for (;;) yield k; } finally { cleaned.add(k); } })) break;
      return [
        await gather(context.stream(function* (n: number) { yield k; yield double(n); }, 4)),
        await gather(context.stream({ capacity: 1 }, async function* () { yield await spawn(() => double(k)); })),
        await gather(context.stream(named, 1)),
        await gather(context.stream(doubles, 3)),
        await gather(unknown(context)),
        cleaned.get(),
      ];`,
    gives: [[10, 8], [20], [101], [0, 2, 4], [0, 2], 10],
  },
  "covers mapStream, which copies captured values at its call and leaves its source where it is": {
    top: 'import triple, { double } from "./lib/maths.js"; import { gather } from "./lib/rows.js";',
    body: `let [k, read] = [Number("10"), 0];
      const [context, calls] = [ExecutionContext.default, new Atomic(0)];
      async function* source() { while (read < 3) yield ++read; }
      const mapped = context.mapStream(source(), (n, index) => { calls.add(1); return double(n) * k + index; }, { window: 1 });
      const unknown = (other: ExecutionContext) => other.mapStream([1], (n) => n + k);
      k = 50;
      return [
        await gather(mapped), read, calls.get(), await gather(context.mapStream([1, 2], triple)), await gather(unknown(context)),
      ];`,
    gives: [[20, 41, 62], 3, 3, [3, 6], [51]],
  },
  "covers forEach and reduce, whose two functions each have their own captured values": {
    top: 'import { double } from "./lib/maths.js";',
    body: `const [k, sign, calls] = [Number("10"), String("+"), new Atomic(0)];
      const context = ExecutionContext.default;
      await context.forEach([1, 2], (n, _index, more) => { calls.add(n * k + more); }, { args: [100] });
      const joined = await context.reduce([1, 1, 1], (n) => String(double(n) * k), (a, b) => a + sign + b);
      const plain = await context.reduce([1, 2], (n) => n, (a, b) => (a + b) * k);
      return [calls.get(), joined, plain];`,
    gives: [230, "20+20+20", 30],
  },
  "covers setup, whose imports are those of the thread's fibers": {
    top: 'import { connect, connection } from "./lib/rows.js";',
    body: `let name = String("captured");
      const runs = new Atomic(0);
      const contexts = [
        new Parallel("arrow", { max: 1, setup: () => { runs.add(1); connection.name = name; } }),
        new Concurrent("method", { async setup() { runs.add(10); connection.name = name + " by a method"; } }),
        new Concurrent("import", { setup: connect }),
      ];
      name = "changed";
      const names = await Promise.all(contexts.map((context) => context.spawn(() => connection.name)));
      await Promise.all(contexts.map((context) => context.close()));
      return [names, runs.get(), connection.name];`,
    gives: [["captured", "captured by a method", "imported"], 11, "none"],
  },
  "covers a setup that has setupArgs, and captures a shared buffer": {
    body: `const count = new Int32Array(new SharedArrayBuffer(4));
      const context = new Concurrent("both", { setup: (step: number) => Atomics.add(count, 0, step), setupArgs: [5] });
      await context.spawn(() => {});
      await context.close();
      return count[0];`,
    gives: 5,
  },
  "covers a scheduler's tasks, and those that they schedule": {
    body: `const [scheduler, total] = [new Scheduler({ workers: 1 }), new Atomic(0)];
      for (const base of [100, 200]) {
        await scheduler.scheduleExclusive(async (task, count: number) => {
          for (let i = 1; i <= count; i++) await task.schedule(() => { total.add(base + i); });
          await task.scheduler.schedule({ name: "last" }, () => { total.add(1000); });
        }, 2);
      }
      await scheduler.join();
      const unsendable = { listener() {}, size: 1 };
      const refusal = await (async () => scheduler.schedule(() => unsendable))().catch(String);
      return [total.get(), String(refusal).split(",")[0]];`,
    gives: [2606, "DataCloneError: task.captured.unsendable.listener is a function"],
  },
  "leaves sameThread spawns alone, also where that is decided at run time": {
    body: `let count = 0;
      const options = { sameThread: true };
      await spawn({ sameThread: true }, () => count++);
      await spawn(options, () => count++);
      await spawn({ ...options }, () => count++);
      return count;`,
    gives: 3,
  },
  "leaves another library's spawn and map as they were": {
    top: 'import { lodash, spawn as theirs } from "./lib/other.js"; import { decorate } from "./lib/page-only.js";',
    body: `let sum = 0;
      const add = (n: number) => (sum += n);
      const before = Reflect.ownKeys(add);
      const actor = { spawn: (fn: Function) => fn, size: 2, run() { return lodash.map([1], (n: number) => n + this.size); } };
      theirs(() => sum++);
      lodash.map([10, 20], add);
      [100].map(add, actor);
      return [
        sum, actor.run(), lodash.map([1], (n: number) => decorate(n)), actor.spawn(add) === add,
        Reflect.ownKeys(add).length - before.length, await spawn(() => sum),
      ];`,
    gives: [131, [3], ["#1"], true, 0, 131],
  },
  "names a captured variable that cannot be sent": {
    top: "const user = 0; void user;",
    body: `const user = { name: "a", onChange() {} };
      const failure = (callback: () => void) => { try { spawn((_: number) => callback(), 1); } catch (error) { return String(error); } };
      const mapped = await ExecutionContext.default.map([1], () => user).catch(String);
      return [failure(() => {}), mapped].map((text) => String(text).replace(/ is a function, which cannot be sent.*/, ""));`,
    gives: ["DataCloneError: The captured variable callback", "DataCloneError: The captured variable user.onChange"],
  },
  "reports at the spawn, with file and line, a mistake where the receiver was unknown": {
    body: `let total = 0;
      const start = (context: ExecutionContext) => context.spawn(() => total++);
      try { start(ExecutionContext.default); } catch (error) { return String(error).replace(/case-\\d+/, "case").split(/[,:] /).slice(0, 3); }`,
    gives: ["CaptureError", "case.ts:5:72", "A spawned function assigns to total"],
  },
  "keeps odd names and texts as they are": {
    body: `const [__proto__, $millrace, größe] = [Number("1"), String("*/ \`\${a}\` </script> \\u2028"), Number("3")];
      return spawn(() => [__proto__, $millrace, größe]);`,
    gives: [1, ["*/ `$", "{a}` </script> \u2028"].join(""), 3],
  },
  "has run none of the program's own top-level code on the worker, after all of the above": {
    body: 'return ["isStarter" in globalThis, await spawn(() => "isStarter" in globalThis)];',
    gives: [true, false],
  },
};

/** The files of a program that runs every case, and ends with the statement `report`, which sees `results`. */
export function programOfCases(report) {
  const cases = Object.entries(CASES);
  const modules = cases.map(([, { top = "", body }], index) => [
    `case-${index}.ts`,
    `import { ${EXPORTS} } from "millrace";\n${top}\nexport default async function run() {\n${body}\n}\n`,
  ]);
  const main = `import "./starter.js";
    ${cases.map((_, index) => `import case${index} from "./case-${index}.js";`).join("\n")}
    (async () => {
      const results: Record<string, unknown> = {};
      ${cases.map(([title], index) => `results[${JSON.stringify(title)}] = await case${index}().catch((error) => error.stack);`).join("\n")}
      ${report}
    })();`;
  return {
    ...SHARED_FILES,
    ...Object.fromEntries(modules),
    "starter.ts": "(globalThis as any).isStarter = true; export {};",
    "main.ts": main,
  };
}

/** Declares a test for each case. `resultsOf` runs the program, once. */
export function itKeepsEveryGuarantee(resultsOf) {
  let results;
  before(async () => {
    results = await resultsOf();
  });
  for (const [title, { gives }] of Object.entries(CASES)) {
    it(title, () => expect(results[title]).to.deep.equal(gives));
  }
}
