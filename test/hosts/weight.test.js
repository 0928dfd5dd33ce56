// These tests count every byte that a page in Chromium downloads to run one fiber, each response gzipped by itself.

import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { build } from "esbuild";
import { resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { ISOLATION } from "./support/server.js";
import { node, outputOf, tool } from "./support/tools.js";

const DIST = "node_modules/millrace/dist";
/** This is the least that docs/hosts.md asks of a policy, for an inline function on threads with no set-up. */
const HEADERS = { ...ISOLATION, "Content-Security-Policy": "default-src 'self' 'unsafe-eval'; worker-src blob:" };

const pageFor = (script) => `<!doctype html><title>test</title><script type="module" src="${script}"></script>`;
const programWith = (specifier) => `import { Channel, spawn } from "${specifier}";
  const line = new Channel();
  Promise.all([line.receive(), spawn((line) => line.sendSync({ answer: 42 }), line)]).then(
    ([{ answer }]) => { globalThis.result = answer; },
    (error) => { globalThis.result = String(error); },
  );`;
const FILES = {
  "main.js": programWith("millrace"),
  "index.html": pageFor("/main.js"),
  "out/index.html": pageFor("/main.js"),
};

/** Serves `folder`, and returns the page's result, the scripts that it asked for, and the size of all that it got. */
async function visit(folder) {
  const scripts = [];
  let bytes = 0;
  const server = createServer(async ({ url }, response) => {
    const isScript = url.endsWith(".js");
    const body = await readFile(join(folder, url === "/" ? "index.html" : url)).then(gzipSync, () => undefined);
    if (body === undefined) return void response.writeHead(404).end();
    if (isScript) scripts.push(url);
    bytes += body.length;
    const type = isScript ? "text/javascript" : "text/html";
    response.writeHead(200, { ...HEADERS, "Content-Type": type, "Content-Encoding": "gzip" }).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    return { result: await resultAt(`http://127.0.0.1:${server.address().port}/`), scripts, bytes };
  } finally {
    server.closeAllConnections();
    server.close();
  }
}

// Each of these builds the page with no plugin, and returns the folder to serve.

async function withVite(name, flags = [], files = {}) {
  const cwd = await project({ ...FILES, ...files });
  await outputOf([node(24), tool(`${name}/bin/vite.js`), "build", ...flags], { cwd, deadline: 60_000 });
  return join(cwd, "dist");
}

async function withEsbuild(options) {
  const cwd = await project(FILES);
  const { warnings } = await build({
    absWorkingDir: cwd,
    entryPoints: ["main.js"],
    bundle: true,
    outdir: "out",
    ...options,
  });
  expect(warnings).to.deep.equal([]);
  return join(cwd, "out");
}

async function withWebpack(config, files = {}) {
  const whole = `export default { entry: "./main.js", output: { path: import.meta.dirname + "/out" }, ${config} };`;
  const cwd = await project({ ...FILES, ...files, "webpack.config.js": whole });
  await outputOf([node(24), tool("webpack/bin/webpack.js"), "--fail-on-warnings"], { cwd, deadline: 60_000 });
  return join(cwd, "out");
}

describe("a page that runs one fiber", () => {
  // Vite 5 builds a worker of the user's own as one file, and fails if anything in it asks for a further chunk.
  const withOwnWorker = {
    "main.js": `${FILES["main.js"]}
      globalThis.later = () => new Worker(new URL("./own.js", import.meta.url), { type: "module" });`,
    "own.js": FILES["main.js"],
  };
  /** Each has its budget in KiB. The last two minify with esbuild, whose names compress less well. */
  const builds = {
    "with no bundler": [103, () => project({ ...FILES, "main.js": programWith(`/${DIST}/browser.js`) })],
    "through Vite": [103, () => withVite("vite")],
    "through webpack": [103, () => withWebpack('mode: "production", performance: false')],
    "through Vite 5": [108, () => withVite("vite-5", [], withOwnWorker)],
    "through esbuild, with splitting": [105, () => withEsbuild({ minify: true, splitting: true, format: "esm" })],
  };
  for (const [title, [budget, make]] of Object.entries(builds)) {
    it(`downloads the runtime once ${title}`, async () => {
      const { result, scripts, bytes } = await visit(await make());
      console.log(`      ${(bytes / 1024).toFixed(1)} KiB ${title}`);
      expect(result).to.equal(42);
      expect(scripts.join()).not.to.include("spare");
      expect(bytes / 1024).to.be.below(budget);
    });
  }
});

describe("a page whose build has given the runtime helpers that a worker would lack", () => {
  it("runs from one file of esbuild's", async () => {
    const { result, scripts } = await visit(await withEsbuild({ minify: true, keepNames: true, target: "es2017" }));
    expect([result, scripts]).to.deep.equal([42, ["/main.js"]]);
  });

  it("loads the spare copy through Vite, and names it if it is not served", async () => {
    const folder = await withVite("vite", ["--target", "es2016"]);
    const { result, scripts } = await visit(folder);
    expect(result).to.equal(42);
    expect(scripts.at(-1)).to.include("browser-spare");
    rmSync(join(folder, scripts.at(-1)));
    expect((await visit(folder)).result).to.match(/^WorkerDiedError.*browser-spare\.js did not load.*workerUrl/);
  });

  it("loads the spare copy through webpack", async () => {
    const loader = 'module.exports = (code) => require("esbuild").transformSync(code, { keepNames: true }).code;';
    const config = 'mode: "none", module: { rules: [{ test: /browser/, loader: "./loader.cjs" }] }, performance: false';
    const { result, scripts } = await visit(await withWebpack(config, { "loader.cjs": loader }));
    expect([result, scripts.length]).to.deep.equal([42, 2]);
  });
});

describe("the browser build", () => {
  it("has none of Node's code or esbuild's, and no deadlock detector", async () => {
    const code = readFileSync(join(await project(), DIST, "browser.js"), "utf8");
    expect(code.match(/["`]node:\w+|\bprocess\.\w+|\bBuffer\.\w+|buildSync|\bDeno\b|Deadlock: /g)).to.equal(null);
  });

  it("costs a page little more to download than the worker's script alone", async () => {
    const dist = join(await project(), DIST);
    const [page, worker] = ["browser.js", "browser-worker.js"].map((file) => gzipSync(readFileSync(join(dist, file))));
    expect(page.length).to.be.below(1.05 * worker.length);
  });
});
