import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import load from "../../dist/tooling/next-loader.js";
import { projectWith } from "../support/project.js";

const OPTIONS = { external: [], bundled: [], tsconfig: "", distDir: ".next", turbopack: true };
const ROUTE = `import { spawn, tasks } from "millrace";
  const jobs = tasks(new URL("./jobs.js", import.meta.url));
  export const GET = () => spawn(jobs.word);`;

/** Runs the loader as Turbopack does in development, and saves the task module just after it has been looked for. */
function loadWhileSaving(files, text) {
  const root = projectWith({ "app/route.js": ROUTE, ...files });
  const errors = [];
  let asked = 0;
  return new Promise((resolve, reject) => {
    const context = {
      resourcePath: join(root, "millrace-address.js"),
      rootContext: root,
      mode: "development",
      getOptions() {
        // The loader asks twice before it makes the bundle, and again when it has.
        if (++asked === 3) writeFileSync(join(root, "app/jobs.js"), text);
        return OPTIONS;
      },
      async: () => (error, code) => (error ? reject(error) : resolve({ code, errors })),
      emitError: (error) => errors.push(error.message),
      addDependency() {},
      addContextDependency() {},
    };
    load.call(context, "");
  });
}

describe("the loader for Next.js, when a task module is saved while it runs", () => {
  const SAVED = 'export const word = () => "the saved word";';

  for (const [title, files] of [
    ["takes up a new file", {}],
    ["takes up an edit", { "app/jobs.js": 'export const word = () => "the old word";' }],
    ["drops the error that the edit has mended", { "app/jobs.js": 'export { word } from "./nowhere.js";' }],
  ]) {
    it(title, async () => {
      const { code, errors } = await loadWhileSaving(files, SAVED);
      expect(errors).to.deep.equal([]);
      expect(code).to.include("the saved word");
    });
  }
});
