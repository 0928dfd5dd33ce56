// A program whose task modules a bundler must find. Its `report()` gives `BUNDLED_REPORT`.

export const BUNDLED = {
  "src/app.ts": `import { Channel, Parallel, sleep, spawn, tasks } from "millrace";
import { inLibrary } from "library";
import { connect } from "./connection.js";

const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
const flakyUrl = new URL("mein Ordner/größe %231.ts", import.meta.url);
const flaky = tasks<{ loads(): number[] }>(flakyUrl.href);

export async function report() {
  const name = ["data", "base"].join("");
  const pool = new Parallel("pool", { max: 1, setup: () => connect(name) });
  const numbers = new Channel<number>(1);
  await numbers.send(21);
  const results = {
    imports: await pool.spawn(jobs.double, numbers),
    lazily: await pool.spawn(jobs.lazily),
    configured: await pool.spawn(jobs.connectedTo),
    nested: await pool.spawn(jobs.delegate),
    slept: await pool.spawn(async (ms: number) => { await sleep(ms); return ms; }, 1),
    captured: await pool.spawn(() => spawn(jobs.connectedTo).then((found) => found === name)),
    failed: await pool.spawn(flaky.loads).catch((error) => error.message.split(" (")[0]),
    reloaded: await pool.spawn(flaky.loads),
    library: await inLibrary(pool),
  };
  await pool.close();
  return results;
}
`,
  "src/jobs.ts": `import { Channel, spawn, tasks } from "millrace";
import { shout } from "dependency";
import { connection } from "./connection.js";
import { Factor, scale } from "./scale.js";

export async function double(numbers: Channel<number>): Promise<string> {
  return shout(\`\${numbers instanceof Channel} \${scale(await numbers.receive(), Factor.Double)}\`);
}
export const lazily = async () => (await import("./lazy.js")).word;
export const connectedTo = () => connection.name;
export async function delegate() {
  const n = Number("4");
  const inner = tasks<typeof import("./inner.js")>(new URL("./inner.js", import.meta.url));
  return [await spawn(() => scale(n, Factor.Double)), await spawn(inner.triple, n)];
}
export function fail(): never {
  throw new RangeError("on line 17");
}
`,
  "src/inner.ts": `import { spawn } from "millrace";
export const triple = (n: number) => spawn(() => n * 3);`,
  "src/connection.ts": `export const connection = { name: "none", loads: 0 };
export function connect(name: string) { connection.name = name; }`,
  "src/mein Ordner/größe #1.ts": `import { connection } from "../connection.js";
if (++connection.loads === 1) throw new Error("not yet");
export const loads = () => [connection.loads, connection.name];`,
  "src/scale.ts": `export enum Factor { Double = 2 }
export const scale = (n: number, by: Factor): number => n * by;`,
  "src/lazy.ts": `import { shout } from "dependency";
export const word: string = shout("lazy");`,
  "node_modules/dependency/package.json": '{ "name": "dependency", "version": "1.0.0" }',
  "node_modules/dependency/index.js": "exports.shout = (text) => text.toUpperCase();",
  "node_modules/library/package.json":
    '{ "name": "library", "version": "1.0.0", "type": "module", "main": "index.js" }',
  "node_modules/library/index.js": `import { tasks } from "millrace";
export const inLibrary = (context) => context.spawn(tasks(new URL("./own.js", import.meta.url)).where);`,
  "node_modules/library/own.js": 'export const where = () => "library";',
};

export const BUNDLED_REPORT = {
  imports: "TRUE 42",
  lazily: "LAZY",
  configured: "database",
  nested: [8, 12],
  slept: 1,
  captured: true,
  failed: "not yet",
  reloaded: [2, "database"],
  library: "library",
};
