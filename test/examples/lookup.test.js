import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { withListening } from "./listening.js";

const USERS = 500;
const SMALL = { THREADS: "2", USERS: `${USERS}` };

/** Both rules match every user, so a mix of two versions would give a score that is no multiple of 1,001. */
const rulesOf = (version) => JSON.stringify([1, 1000].map((weight) => ({ pattern: "@", points: weight * version })));

async function ask(url, method = "GET") {
  const response = await fetch(url, { method });
  return { status: response.status, body: await response.json() };
}

describe("the example of look-ups", () => {
  let folder;
  before(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-lookup-"));
  });
  after(() => rmSync(folder, { recursive: true }));

  function withOwnRules(body) {
    const file = join(folder, "rules.json");
    writeFileSync(file, rulesOf(0));
    return withListening("lookup", { env: { ...SMALL, RULES: file } }, ({ url, logged }) => {
      function reload(text) {
        if (text === undefined) rmSync(file);
        else writeFileSync(file, text);
        return ask(`${url}reload`, "POST");
      }
      async function versionSeenBy(id) {
        const { status, body } = await ask(`${url}user${id}`);
        expect([status, body.id, body.score % 1001]).to.eql([200, id, 0]);
        return body.score / 1001;
      }
      return body({ reload, versionSeenBy, logged });
    });
  }

  it("scores a user by the rules that it comes with, and answers 404 for any other login", () =>
    withListening("lookup", { env: SMALL }, async ({ url }) => {
      expect(await ask(`${url}user7`)).to.eql({ status: 200, body: { id: 7, email: "user7@example.org", score: 15 } });
      expect((await ask(`${url}user8`)).body.score).to.equal(0);
      for (const login of ["", "reload", `user${USERS}`]) expect((await ask(url + login)).status).to.equal(404);
    }));

  it("answers every request during reloads, by whole rules that are no older than the last reload", () =>
    withOwnRules(async ({ reload, versionSeenBy }) => {
      const last = 20;
      let confirmed = 0;
      async function client(first) {
        for (let id = first, seen = 0; seen < last; id = (id + 7) % USERS) {
          const oldest = Math.max(seen, confirmed);
          seen = await versionSeenBy(id);
          expect(seen).to.be.within(oldest, confirmed + 1);
        }
      }
      async function reloader() {
        for (let version = 1; version <= last; version++) {
          expect(await reload(rulesOf(version))).to.eql({ status: 200, body: { version } });
          confirmed = version;
          expect(await versionSeenBy(version)).to.equal(version);
        }
      }
      await Promise.all([...Array.from({ length: 8 }, (_, first) => client(first)), reloader()]);
    }));

  it("reports a bad or missing file, keeps the old rules, and takes the next good file", () =>
    withOwnRules(async ({ reload, versionSeenBy, logged }) => {
      await reload(rulesOf(1));
      const good = '{ "pattern": "@", "points": 5 }';
      const bad = ["", `[${good}`, good, `[${good}, { "pattern": "(", "points": 1 }]`, '[{ "points": 1 }]', undefined];
      for (const [index, text] of bad.entries()) {
        const [{ status, body }, during] = await Promise.all([reload(text), versionSeenBy(index)]);
        expect([status, during, await versionSeenBy(index)], text).to.eql([422, 1, 1]);
        expect(await logged("kept the old rules", index + 1)).to.contain(body.error);
      }
      expect(await reload(rulesOf(2))).to.eql({ status: 200, body: { version: 2 } });
      expect(await versionSeenBy(0)).to.equal(2);
    }));
});
