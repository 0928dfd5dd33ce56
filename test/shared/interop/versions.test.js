import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { resultOf, root } from "../../support/child.js";
import { projectWith } from "../../support/project.js";

const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

describe("an object of another version of the package", () => {
  it("is refused with an error that names both versions, wherever it is passed", async () => {
    const cwd = projectWith({
      "other.js": readFileSync(join(root, "dist/index.js"), "utf8").replaceAll(version, "9.9.9"),
      "jobs.js": `import { Channel, select } from "./other.js";
        export const choose = (line) => select([line]);
        export const make = () => new Channel();`,
    });
    const main = async () => {
      const other = await import("./other.js");
      const [line, thread] = [new other.Channel(), new Concurrent("own")];
      const url = new URL("./jobs.js", import.meta.url);
      const uses = {
        value: () => new Channel(1).send({ line }),
        scheduler: () => thread.spawn(() => {}, new other.Scheduler()),
        share: () => share([line]),
        receiveCase: () => select([line]),
        sendCase: () => select([line.sending(1)]),
        timerCase: () => select([other.after(1)]),
        first: () => Channel.receiveFirst(line),
        context: () => nursery({ context: new other.Concurrent("other") }, () => {}),
        task: () => thread.spawn(other.tasks(url).make),
        inFiber: () => thread.spawn(tasks(url).choose, new Channel()),
        result: () => thread.spawn(tasks(url).make),
      };
      const outcomes = Object.entries(uses).map(async ([name, use]) => [
        name,
        await (async () => use())().catch(String),
      ]);
      return Promise.all(outcomes);
    };
    for (const [name, message] of await resultOf(main, { cwd })) {
      expect(message, name).to.include("millrace 9.9.9").and.include(`millrace ${version}`);
    }
  });
});
