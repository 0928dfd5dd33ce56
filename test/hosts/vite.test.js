import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { resultAt } from "./support/browser.js";
import { APP, ATTEMPTED, JOBS } from "./support/programs.js";
import { project } from "./support/project.js";
import { ISOLATION } from "./support/server.js";
import { node, outputOf, tool } from "./support/tools.js";
import { viteBuild, withVite } from "./support/vite.js";

const PAGE = '<!doctype html><title>test</title><script type="module" src="/src/main.ts"></script>';
const configWith = (rest = "") =>
  `import millrace from "millrace/vite"; export default { plugins: [millrace()], ${rest} };`;
const WITHOUT_PLUGIN = `export default { server: { headers: ${JSON.stringify(ISOLATION)} } };`;

function site(main, config, files = APP) {
  return project({ ...files, "index.html": PAGE, "src/main.ts": main, "vite.config.js": config }, { tools: ["vite"] });
}

async function built(folder) {
  await viteBuild(folder);
  return withVite("preview", folder, resultAt);
}

describe("Vite", () => {
  // It touches the page, so it would fail if a thread were to load it.
  const main = `import { attempt } from "./app.js";
    import { scale } from "./scale.js";
    document.title = String(scale(1, 2));
    globalThis.result = await attempt();`;

  it("serves inline fibers, and task modules with imports, given only the plugin", async () => {
    expect(await withVite("dev", await site(main, configWith()), resultAt)).to.deep.equal(ATTEMPTED);
  });

  it("builds them, given only the plugin", async () => {
    expect(await built(await site(main, configWith()))).to.deep.equal(ATTEMPTED);
  });

  it("builds them for a base other than the root", async () => {
    expect(await built(await site(main, configWith('base: "/deep/app/"')))).to.deep.equal(ATTEMPTED);
  });

  it("builds them for a server", async () => {
    const cwd = await site(
      'import { attempt } from "./app.js"; console.log(JSON.stringify(await attempt()));',
      configWith(),
    );
    await viteBuild(cwd, "--ssr", "src/main.ts");
    expect(JSON.parse(await outputOf([node(20), "dist/main.js"], { cwd }))).to.deep.equal(ATTEMPTED);
  });

  it("builds a page that runs task modules under script-src 'self'", async () => {
    const strict = `import * as millrace from "millrace";
      import workerUrl from "millrace/worker?url";
      millrace.configure({ workerUrl });
      const url = new URL("./jobs.ts", import.meta.url);
      globalThis.result = await millrace.spawn(millrace.tasks(url).lazily);`;
    const config = configWith(`preview: { headers: { "Content-Security-Policy": "script-src 'self'" } }`);
    expect(await built(await site(strict, config, JOBS))).to.equal("LAZY2");
  });

  it("fails a build whose task module is missing, and names it", async () => {
    const lost = 'import { tasks } from "millrace"; tasks(new URL("./lost.js", import.meta.url));';
    const failure = await viteBuild(await site(lost, configWith(), {})).catch((error) => error.message);
    expect(failure).to.include("There is no task module ./lost.js");
  });

  describe("without the plugin", () => {
    it("serves them, given the two headers", async () => {
      expect(await withVite("dev", await site(main, WITHOUT_PLUGIN), resultAt)).to.deep.equal(ATTEMPTED);
    });

    it("names the plugin when a built task module does not load", async () => {
      const plain = `import { spawn, tasks } from "millrace";
        globalThis.result = await spawn(tasks(new URL("./jobs.ts", import.meta.url)).lazily).catch(String);`;
      expect(await built(await site(plain, WITHOUT_PLUGIN, JOBS))).to.include("millrace/vite");
    });
  });
});

for (const version of ["vite-5", "vite"]) {
  describe(`${version === "vite" ? "The newest Vite" : "Vite 5"}, beside a plugin with virtual modules`, () => {
    // Vite's own scan fails on a made-up path, unless the file imports it by that very path.
    const config = `import millrace from "millrace/vite";
      const ids = { "virtual:a": "\\0virtual:a.js", "virtual:b": "\\0/b.js", "/made/up/c.js": "/made/up/c.js" };
      const virtual = {
        name: "virtual",
        resolveId: (id) => ids[id] ?? Object.values(ids).find((known) => known === id),
        load: (id) => Object.values(ids).includes(id) ? "const _ = { map: (a, f) => a.map(f) }; export default _.map([1], (n) => n);" : undefined,
      };
      export default { plugins: [millrace(), virtual], build: { target: "es2022" } };`;
    const files = {
      ...JOBS,
      "index.html": PAGE,
      "vite.config.js": config,
      "src/main.ts": `import { spawn, tasks } from "millrace";
        import a from "virtual:a";
        import b from "virtual:b";
        import c from "/made/up/c.js";
        const jobs = tasks(new URL("./jobs.js", import.meta.url));
        const ones = [...a, ...b, ...c];
        export const result = (globalThis.result = [await spawn(jobs.lazily), await spawn(() => ones.length)]);
        if (import.meta.env.SSR) console.log(JSON.stringify(result));`,
      "render.js": `import { createServer } from "vite";
        const server = await createServer({ server: { middlewareMode: true, hmr: false, ws: false }, logLevel: "error" });
        await server.ssrLoadModule("/src/main.ts");
        await server.close();`,
    };
    const expected = ["LAZY2", 3];
    let cwd;
    before(async () => {
      cwd = await project(files);
      symlinkSync(tool(version), join(cwd, "node_modules/vite"));
    });

    it("serves task modules and closures to a page", async () => {
      expect(await withVite("dev", cwd, resultAt)).to.deep.equal(expected);
    });

    it("has the scan find a task module's packages, so that Vite need not reload the page for them", async () => {
      const scan = `import { optimizeDeps, resolveConfig } from "vite";
        const { optimized } = await optimizeDeps(await resolveConfig({ logLevel: "error" }, "serve"), true);
        console.log(JSON.stringify(Object.keys(optimized).sort()));`;
      const found = await outputOf([node(24), "--input-type=module", "-e", scan], { cwd });
      expect(JSON.parse(found)).to.deep.equal(["dependency", "millrace"]);
    });

    it("builds them for a page", async () => expect(await built(cwd)).to.deep.equal(expected));

    it("runs them on a server in development", async () => {
      expect(JSON.parse(await outputOf([node(24), "render.js"], { cwd }))).to.deep.equal(expected);
    });

    it("builds them for a server", async () => {
      await viteBuild(cwd, "--ssr", "src/main.ts");
      expect(JSON.parse(await outputOf([node(20), "dist/main.js"], { cwd }))).to.deep.equal(expected);
    });
  });
}
