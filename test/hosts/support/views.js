// One task module that reports what it sees, and a file that calls it both directly and in a fiber.

import { expect } from "chai";

/** The programs are built and run with these variables. Under Next.js, the last two are there only for the build. */
export const VIEW_ENV = { NODE_ENV: "production", NEXT_PUBLIC_SITE: "site", CONFIGURED: "configured" };

const DIALECTS = {
  module: { ownPath: "fileURLToPath(import.meta.url)", naming: 'new URL("./view.ts", import.meta.url)' },
  commonjs: { ownPath: "__filename", naming: 'require.resolve("./view.ts")' },
};

/** This stands in for reflect-metadata. */
const METADATA = `export class Engine {}
  export const noted: boolean[] = [];
  (Reflect as any).metadata = (_key: string, types: unknown[]) => () => void noted.push(types[0] === Engine);`;

const DECORATED = `import { Engine, noted } from "./metadata";
  const injectable = (_target: unknown): void => {};
  @injectable
  class Car { constructor(_engine: Engine) {} }`;

const viewModule = (type, plain) => `import { basename } from "node:path";
  import { fileURLToPath } from "node:url";
  ${plain ? 'import { word } from "#word"; const noted: boolean[] = [];' : `import { word } from "@/word"; ${DECORATED}`}

  export const sibling = (): string => "its module";
  export function view(this: any) {
    return {
      environment: [process.env.NODE_ENV, process.env.NEXT_PUBLIC_SITE, process.env.CONFIGURED],
      format: typeof require === "function" ? "commonjs" : "module",
      alias: word,
      metadata: noted.includes(true),
      self: this?.sibling?.() ?? "none",
      path: basename(${DIALECTS[type].ownPath}),
    };
  }`;

/**
 * Where the closure transform is on, it rewrites this file, and moves the arrow function. `Object` keeps a bundler from
 * calling `view` without its module.
 */
const reportModule = (type) => `import { spawn, tasks } from "millrace";
  import * as direct from "./view.ts";

  const spawned = tasks<typeof direct>(${DIALECTS[type].naming});
  export async function report() {
    const modes = [process.env.NODE_ENV, await spawn(() => process.env.NODE_ENV)];
    return { direct: Object(direct).view(), spawned: await spawn(spawned.view), modes };
  }`;

/**
 * Returns a project whose package has this `type`, and whose src/main.ts prints the report. A `plain` one has only
 * what Node's own type stripping can run.
 */
export function viewFiles(type, { plain = false, ...ownOptions } = {}) {
  const compilerOptions = {
    target: "es2022",
    module: type === "module" ? "preserve" : "commonjs",
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    paths: { "@/*": ["./src/*"] },
    ...ownOptions,
  };
  return {
    "package.json": JSON.stringify({ type, imports: { "#word": "./src/word.ts" } }),
    "tsconfig.json": JSON.stringify({ compilerOptions }),
    "src/word.ts": 'export const word = "aliased";',
    "src/metadata.ts": METADATA,
    "src/view.ts": viewModule(type, plain),
    "src/report.ts": reportModule(type),
    "src/main.ts": 'import { report } from "./report.ts"; report().then((all) => console.log(JSON.stringify(all)));',
  };
}

/**
 * Both calls must agree, and so that they cannot agree on nothing, the direct one must have seen `expected`. Where the
 * manual says that a fiber sees something else, `limits` has a pattern for that.
 */
export function expectOneView({ direct, spawned, modes }, expected, limits = {}) {
  expect(spawned).to.have.all.keys(Object.keys(direct));
  for (const [key, seen] of Object.entries(spawned)) {
    if (key in limits) expect(seen, key).to.match(limits[key]);
    else expect(seen, key).to.deep.equal(direct[key]);
  }
  const always = { environment: Object.values(VIEW_ENV), alias: "aliased", self: "its module" };
  expect(direct).to.deep.include({ ...always, ...expected });
  expect(modes).to.deep.equal(["production", "production"]);
}
