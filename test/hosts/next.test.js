import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect } from "chai";
import { manualFiles } from "../support/manual.js";
import { folderWith, writeFiles } from "../support/project.js";
import { BUNDLED, BUNDLED_REPORT } from "../tooling/task-modules.js";
import { project } from "./support/project.js";
import { modules, node, outputOf } from "./support/tools.js";
import { expectOneView, VIEW_ENV, viewFiles } from "./support/views.js";
import { withServer } from "./support/vite.js";

const ENV = { NEXT_TELEMETRY_DISABLED: "1" };
const next = (...args) => [node(24), "node_modules/next/dist/bin/next", ...args];
const LOOPBACK = ["--hostname", "127.0.0.1", "--port", "0"];

const route = (imports, value) => `${imports}
  export const dynamic = "force-dynamic";
  export async function GET() { return Response.json(await ${value}); }`;

/** Next's compilers do not find a.ts under the name a.js. */
const withoutEndings = (text) => text.replace(/((?:from |await import\()"\.[./\w]+)\.js"/g, '$1"');

const FILES = {
  ...viewFiles("module"),
  ...Object.fromEntries(Object.entries(BUNDLED).map(([name, text]) => [name, withoutEndings(text)])),
  "package.json": '{ "private": true }',
  "package-lock.json": "{}",
  "next.config.ts": manualFiles("hosts")["next.config.ts"].replace(
    'output: "standalone"',
    '$&, serverExternalPackages: ["library", "addon"], typescript: { ignoreBuildErrors: true }, ' +
      'env: { CONFIGURED: "configured" }, ' +
      "agentRules: false, experimental: { agentUpgrade: false }",
  ),
  "app/report/route.ts": route('import { report } from "@/app";', "report()"),
  "app/view/route.ts": route('import { report } from "@/report";', "report()"),
  "app/own/route.ts": route(
    `import { spawn, tasks } from "millrace";
    const jobs = tasks<typeof import("./jobs")>(new URL("./jobs.ts", import.meta.url));`,
    "spawn(jobs.describe)",
  ),
  "app/own/jobs.ts": `import "server-only";
    import { where } from "addon";
    import { scale } from "@/scale";
    import { word } from "./word";
    export const describe = () => [word, scale(2, 2), where, /jobs\\.ts:\\d+/.exec(new Error().stack)?.[0]];`,
  "app/unlinked/route.ts": route(
    'import { pool } from "@/pool"; const n = Math.random();',
    "pool.spawn(() => n).catch(String)",
  ),
  "src/pool.ts": `import { ExecutionContext, spawn } from "millrace";
    export const pool = ExecutionContext.default, one = () => spawn(() => 1);`,
  "app/own/word.ts": 'export const word = "first";',
  // A page's assets are public, unlike a route handler's, and it may have imports that only Next understands.
  "app/layout.tsx": `import "./style.css";
    export default function Layout({ children }) { return <html><body>{children}</body></html>; }`,
  "app/style.css": "body { color: teal; }",
  "app/page.tsx": `import { sleep, spawn } from "millrace";
    export default async function Page() {
      const name = "a thread".toUpperCase();
      return <p>{await spawn(async () => { await sleep(1); return "only the server knows " + name; })}</p>;
    }`,
  // As a native addon does, this package needs a file of its own at run time.
  "node_modules/addon/package.json": '{ "name": "addon", "version": "1.0.0" }',
  "node_modules/addon/index.js": 'exports.where = require("fs").readFileSync(__dirname + "/where.txt", "utf8");',
  "node_modules/addon/where.txt": "outside",
};
const own = (word) => [word, 4, "outside", "jobs.ts:5"];

/** Turbopack follows no link out of a project, so the project gets copies of these packages and of all they need. */
function copyInto(folder, names) {
  for (const name of names) {
    const [from, to] = [modules, join(folder, "node_modules")].map((parent) => join(parent, name));
    if (existsSync(to) || !existsSync(from)) continue;
    cpSync(from, to, { recursive: true });
    const { dependencies } = JSON.parse(readFileSync(join(from, "package.json"), "utf8"));
    copyInto(folder, Object.keys({ ...dependencies }));
  }
}

async function get(url) {
  const response = await fetch(url);
  const text = await response.text();
  return response.ok ? JSON.parse(text) : response.status;
}

async function expectRoutes(url) {
  expect(await get(`${url}report`)).to.deep.equal(BUNDLED_REPORT);
  expect(await get(`${url}own`)).to.deep.equal(own("first"));
  expect(await get(`${url}unlinked`)).to.include("Under Next.js, the file must also import millrace");
  expect(await (await fetch(url)).text()).to.include("<p>only the server knows A THREAD</p>");
}

async function expectBuiltRoutes(url) {
  await expectRoutes(url);
  expectOneView(await get(`${url}view`), { metadata: true }, { path: /^millrace-threads\./ });
}

/** A server in development takes up an edit when it has noticed it, and does not say when that is. */
async function expectSoon(url, expected) {
  const deadline = Date.now() + 30_000;
  while (JSON.stringify(await get(url)) !== JSON.stringify(expected) && Date.now() < deadline) await setTimeout(100);
  expect(await get(url)).to.deep.equal(expected);
}

/** A standalone server takes the port 0 for none. */
async function freePort() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return String(port);
}

describe("Next.js", function () {
  this.timeout(300_000);
  let cwd;
  before(async () => {
    cwd = await project();
    copyInto(cwd, [
      "next",
      "@next/swc-linux-x64-gnu",
      "react",
      "react-dom",
      "typescript",
      "@types/react",
      "@types/node",
    ]);
  });

  for (const bundler of ["--turbopack", "--webpack"]) {
    describe(`with ${bundler}`, () => {
      beforeEach(() => {
        for (const folder of [".next", "app", "src"]) rmSync(join(cwd, folder), { recursive: true, force: true });
        writeFiles(cwd, FILES);
      });

      it("runs task modules and closures in development, and takes up edits and new routes", async () => {
        const body = async (url) => {
          await expectRoutes(url);
          writeFiles(cwd, { "app/own/word.ts": 'export { word } from "../../src/late";' });
          await expectSoon(`${url}own`, 500);
          writeFiles(cwd, { "src/late.ts": 'export const word = "second";' });
          await expectSoon(`${url}own`, own("second"));
          writeFiles(cwd, {
            "app/new/route.ts": route('import { spawn } from "millrace"; const n = Number("7");', "spawn(() => n)"),
          });
          await expectSoon(`${url}new`, 7);
          const naming =
            'import { spawn, tasks } from "millrace"; const jobs = tasks(new URL("./jobs.js", import.meta.url));';
          writeFiles(cwd, { "app/new/route.ts": route(naming, "spawn(jobs.eight)") });
          await expectSoon(`${url}new`, 500);
          writeFiles(cwd, { "app/new/jobs.ts": "export const eight = () => 8;" });
          await expectSoon(`${url}new`, 8);
        };
        await withServer(next("dev", bundler, ...LOOPBACK), cwd, body, ENV);
      });

      it("runs them after a build, and standalone, far from the project", async () => {
        const building = { ...ENV, NEXT_PUBLIC_SITE: VIEW_ENV.NEXT_PUBLIC_SITE };
        const output = await outputOf(next("build", bundler), { cwd, env: building, deadline: 240_000 });
        expect(output).not.to.match(/Critical dependency|with warnings|encountered \d+ warning/);
        const published = readdirSync(join(cwd, ".next/static"), { recursive: true, withFileTypes: true })
          .filter((entry) => entry.isFile())
          .map((file) => readFileSync(join(file.parentPath, file.name), "utf8"));
        expect(published.join()).to.include("teal").and.not.include("only the server knows");
        await withServer(next("start", ...LOOPBACK), cwd, expectBuiltRoutes, ENV);

        const deployed = folderWith();
        cpSync(join(cwd, ".next/standalone"), deployed, { recursive: true, verbatimSymlinks: true });
        for (const folder of [".next", "app", "src"]) rmSync(join(cwd, folder), { recursive: true });
        const env = { ...ENV, HOSTNAME: "127.0.0.1", PORT: await freePort() };
        await withServer([node(20), "server.js"], deployed, expectBuiltRoutes, env);
      });
    });
  }
});
