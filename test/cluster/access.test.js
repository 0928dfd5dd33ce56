import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { BrokerError, connect } from "millrace/nats";
import { fails } from "../support/expect.js";
import { command, JOBS, newFolder, startBroker, startServer } from "./support/processes.js";
import { cleanUp, clusterAt, jobs } from "./support/setting.js";

describe("access to a broker", () => {
  afterEach(cleanUp);

  async function serveFails(address, flags, env) {
    const server = command(["--nats", address, "--context", "work", ...flags, JOBS], { env });
    return [await server.ended, server.output];
  }

  describe("by permissions", () => {
    const PUBLISH = ["millrace.>", "$JS.>", "$O.>"];
    const env = { NATS_USER: "me", NATS_PASSWORD: "word" };

    function brokerAllowing(publish, subscribe) {
      const users = [{ user: "me", password: "word", permissions: { publish, subscribe } }];
      return startBroker({ config: `authorization: ${JSON.stringify({ users })}` });
    }

    it("needs no more than the manual lists, with any inbox", async () => {
      const { address } = await brokerAllowing(PUBLISH, ["millrace.notices.>", "_MINE.>"]);
      await startServer(address, "work", { env, flags: ["--inbox-prefix", "_MINE"] });
      const cluster = await clusterAt(address, { user: "me", pass: "word", inboxPrefix: "_MINE" });
      const [work, events] = [await cluster.context("work"), await cluster.channel("events", 1)];
      await events.send(await work.spawn(jobs.echo, Buffer.alloc(2e6)));
      expect(await events.receive()).to.have.length(2e6);
      await events.delete();
    });

    it("does not start a server that could store no result", async () => {
      const { address } = await brokerAllowing(PUBLISH.slice(1), [">"]);
      const [code, output] = await serveFails(address, [], env);
      expect(code).to.equal(1);
      expect(output).to.match(/Permissions Violation.*millrace.results.work/);
    });

    it("warns if notices may not be heard", async () => {
      const { address } = await brokerAllowing(PUBLISH, ["_INBOX.>"]);
      const server = await (await startServer(address, "work", { env })).printed(/MILLRACE_NO_NOTICES.*\n/);
      expect(server.output).to.include("subscribe to millrace.notices.>");
    });
  });

  describe("by TLS", () => {
    const [certFile, keyFile] = ["cert.pem", "key.pem"].map((name) => join(newFolder(), name));
    before(() => {
      const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost";
      execFileSync("openssl", [...request.split(" "), "-keyout", keyFile, "-out", certFile], { stdio: "ignore" });
    });

    it("works with certificates on both sides, and says when the client's is missing", async () => {
      const tls = { cert_file: certFile, key_file: keyFile, ca_file: certFile, verify: true };
      const address = `localhost:${(await startBroker({ config: `tls: ${JSON.stringify(tls)}` })).port}`;
      await startServer(address, "work", {
        flags: ["--tls-ca", certFile, "--tls-cert", certFile, "--tls-key", keyFile],
      });
      const cluster = await clusterAt(address, { tls: { caFile: certFile, certFile, keyFile } });
      expect(await (await cluster.context("work")).spawn(jobs.square, 3)).to.equal(9);
      const [code, output] = await serveFails(address, ["--tls-ca", certFile]);
      expect(code).to.equal(1);
      expect(output).to.match(/client certificate|TLS options/);
    });

    it("never speaks plain text to an address that begins with tls://", async () => {
      const { address } = await startBroker();
      await fails(connect({ servers: `tls://${address}` }), BrokerError, /TLS options/);
    });
  });

  it("refuses credentials that are given in a form that the client would not take", async () => {
    const { address } = await startBroker();
    await fails(connect({ servers: address, password: "word" }), TypeError, /no option password. Use pass/);
    await fails(connect({ servers: `${address},${address}` }), TypeError, /or an array of them/);
    const file = join(newFolder(), "user.creds");
    writeFileSync(file, "junk");
    expect(await serveFails(address, ["--creds", file])).to.deep.equal([
      2,
      "millrace: the file for --creds is no NATS credentials file, with a user's JWT and seed\n",
    ]);
  });
});
