// A user's TypeScript, as the tests of several tools need it.

/** Task modules with imports of each kind, and with TypeScript that cannot simply be stripped. */
export const JOBS = {
  "src/jobs.ts": `import { Channel } from "millrace";
import { shout } from "dependency";
import { Factor, Scale, scale } from "./scale.js";

interface Unused {
  takes: "lines that compiling removes";
}

export async function double(numbers: Channel<number>): Promise<string> {
  const by: Scale = Factor.Double;
  return shout(\`\${numbers instanceof Channel} \${scale(await numbers.receive(), by)}\`);
}

export function fail(): never {
  throw new RangeError("on line 15");
}

export async function lazily(): Promise<string> {
  return (await import("./lazy.js")).word;
}
`,
  "src/scale.ts": `export enum Factor { Double = 2 }
export type Scale = Factor;
export const scale = (n: number, by: Scale): number => n * by;
`,
  "src/lazy.ts": `import { shout } from "dependency";
import { scale } from "./scale.js";
export const word: string = shout("lazy" + scale(1, 2));
`,
  "node_modules/dependency/package.json": '{ "name": "dependency", "version": "1.0.0" }',
  "node_modules/dependency/index.js": "exports.shout = (text) => text.toUpperCase();",
};

/** Exports `attempt()`, which gives `ATTEMPTED`, and `stackOfFailure()`. Node can strip its types. */
export const APP = {
  ...JOBS,
  "src/app.ts": `import { Channel, sleep, spawn, tasks } from "millrace";

const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));

export async function attempt(): Promise<unknown[]> {
  const numbers = new Channel<number>();
  const doubled = spawn(jobs.double, numbers);
  await spawn(async (numbers: Channel<number>) => {
    function answer(): number {
      return new Channel(21).capacity;
    }
    await sleep(1);
    await numbers.send(answer());
  }, numbers);
  const imported = spawn(async () => (await import("./scale.js")).scale(4, 2));
  return [await doubled, await imported, await spawn(jobs.lazily)];
}

export async function stackOfFailure(): Promise<string> {
  return spawn(jobs.fail).catch((error) => error.stack);
}
`,
};

export const ATTEMPTED = ["TRUE 42", 8, "LAZY2"];
