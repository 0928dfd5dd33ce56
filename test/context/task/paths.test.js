import { pathToFileURL } from "node:url";
import { expect } from "chai";
import { tasks } from "millrace";
import { ALL_FOUND, ODD_FILES, ODD_FOLDER } from "../../fixtures/odd-folders.js";
import { projectWith } from "../../support/project.js";
import { node, printed } from "../../tooling/support.js";

describe("paths", () => {
  it("of Windows, with a drive or a server, name the same task as their URL", () => {
    const paths = ["C:\\app\\jobs.js", "c:/app/jobs.js", "D:\\a (1) #2\\100%\\é.js", "\\\\server\\share\\a b\\jobs.js"];
    for (const path of paths) {
      expect(tasks(path).run).to.deep.equal(tasks(pathToFileURL(path, { windows: true })).run);
    }
    expect(tasks("\\\\?\\C:\\app\\jobs.js").run).to.deep.equal(tasks("file:///C:/app/jobs.js").run);
    expect(tasks("\\\\?\\UNC\\server\\share\\jobs.js").run).to.deep.equal(tasks("file://server/share/jobs.js").run);
  });

  it("let an inline function import from beside its file, whatever the folder is called", async () => {
    const running = node(projectWith(ODD_FILES), "--enable-source-maps", `${ODD_FOLDER}/main.mjs`);
    expect(await printed(running)).to.equal(ALL_FOUND);
  });
});
