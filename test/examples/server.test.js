import { once } from "node:events";
import { connect } from "node:net";
import { expect } from "chai";
import { ENDLESS, FOUND, HEALTHY, survivesKills, withService } from "./service.js";

const ONE_THREAD = { env: { THREADS: "1" } };

/** Fills the only thread with an endless job. Gives a function that makes that job's client leave. */
async function occupy({ ask, logged }) {
  const client = new AbortController();
  const outcome = ask({ pattern: ENDLESS }, client.signal).catch((error) => error.name);
  await logged("searching");
  return async () => {
    client.abort();
    expect(await outcome).to.equal("AbortError");
  };
}

describe("the example server", () => {
  it("sets each thread up once, and logs a request's id on the main thread and in its job", () =>
    withService({ env: { THREADS: "2" } }, async ({ ask, linesWith, stop }) => {
      const answers = await Promise.all(Array.from({ length: 8 }, () => ask({ pattern: HEALTHY })));
      expect(await stop()).to.equal(0);
      for (const { status, body, id } of answers) {
        expect([status, body]).to.eql([200, FOUND]);
        const messages = ["received /?pattern=%5EMIT", "searching", "status 200"];
        expect(linesWith(id)).to.have.members(messages.map((message) => `[${id}] ${message}`));
      }
      expect(linesWith("thread ready")).to.eql(["[-] thread ready", "[-] thread ready"]);
    }));

  it("answers 422 for the job's own class of error, and 400 for a bad query", () =>
    withService(ONE_THREAD, async ({ ask }) => {
      const { status, body } = await ask({ pattern: "(" });
      expect(status).to.equal(422);
      expect(body.error).to.contain("Invalid regular expression");
      for (const query of [{}, { pattern: "a", timeout: "soon" }, { pattern: "a", timeout: -1 }]) {
        expect((await ask(query)).status).to.equal(400);
      }
    }));

  it("answers 504 at its own limit, which a client cannot raise", () =>
    withService({ env: { THREADS: "1", TIMEOUT_MS: "50" } }, async ({ ask }) => {
      for (const query of [{ pattern: ENDLESS }, { pattern: ENDLESS, timeout: 1e9 }]) {
        expect(await ask(query)).to.deep.include({ status: 504, body: { error: "no result in 50 ms" } });
      }
    }));

  it("answers every endless job with 504 and every healthy one with 200, while threads are killed", () =>
    survivesKills(6));

  it("sheds a request with 503 while the queue is full, and still serves the one that waits", () =>
    withService({ env: { THREADS: "1", MAX_QUEUE: "1" } }, async (service) => {
      const leave = await occupy(service);
      const queued = service.ask({ pattern: HEALTHY });
      await service.logged("received", 2);
      expect((await service.ask({ pattern: HEALTHY })).status).to.equal(503);
      await leave();
      expect(await queued).to.deep.include({ status: 200, body: FOUND });
    }));

  it("ends the job of a client that leaves, and serves the next on a fresh thread", () =>
    withService(ONE_THREAD, async (service) => {
      const leave = await occupy(service);
      await leave();
      const [id] = (await service.logged("searching")).split(" ");
      await service.logged(`${id} status 499`);
      expect(await service.ask({ pattern: HEALTHY })).to.deep.include({ status: 200, body: FOUND });
      expect(await service.logged("thread ready", 2)).to.equal("[-] thread ready");
    }));

  it("answers the requests in flight after SIGTERM, closes its pool, and ends with code 0", () =>
    withService(ONE_THREAD, async (service) => {
      const leave = await occupy(service);
      const queued = [service.ask({ pattern: HEALTHY }), service.ask({ pattern: HEALTHY })];
      await service.logged("received", 3);
      const stopped = service.stop();
      await service.logged("draining");
      await leave();
      for (const answer of await Promise.all(queued)) expect(answer).to.deep.include({ status: 200, body: FOUND });
      expect(await stopped).to.equal(0);
      await service.logged("closed");
    }));

  it("ends after SIGTERM although a client never finishes its request", () =>
    withService({ env: { THREADS: "1", TIMEOUT_MS: "50" } }, async ({ url, ask, stop }) => {
      const { hostname, port } = new URL(url);
      const stalled = connect(Number(port), hostname).on("error", () => {});
      await once(stalled, "connect");
      stalled.write("GET / HTTP/1.1\r\n");
      // The server accepts connections in order, so once it has answered this one it has the stalled one too.
      await ask({});
      expect(await stop()).to.equal(0);
      stalled.destroy();
    }));
});
