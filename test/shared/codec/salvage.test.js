import { once } from "node:events";
import { createServer } from "node:http";
import { expect } from "chai";
import { Channel } from "millrace";
import { importNats } from "../../nats/support.js";
import { failureOf, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const { decodeValue, encodeValue } = await importNats("format/decode", "format/encode");

const CARRIERS = {
  "a channel": (value) => {
    const channel = new Channel(1);
    channel.trySend(value);
    return channel.tryReceive().value;
  },
  "a broker": (value) => decodeValue(encodeValue(value, "value")),
};

const errorWith = (fields) => Object.assign(new Error("failed"), fields);

for (const [carrier, copyOf] of Object.entries(CARRIERS)) {
  describe(`an error with parts that cannot be sent, through ${carrier}`, () => {
    it("loses only those, in objects, arrays, maps and sets, and leaves the original as it was", () => {
      const response = {
        status: 404,
        config: { transforms: [() => {}, "kept"], symbol: Symbol() },
        hooks: new Map([
          ["before", () => {}],
          ["name", { text: "kept", weak: new WeakMap() }],
        ]),
        tags: new Set(["kept", () => {}]),
        get broken() {
          throw new Error("getter");
        },
      };
      response.config.response = response;
      const copy = copyOf(errorWith({ response, config: response.config }));
      expect(Object.keys(copy.response)).to.deep.equal(["status", "config", "hooks", "tags"]);
      expect(Object.entries(copy.config.transforms)).to.deep.equal([["1", "kept"]]);
      expect(copy.response.hooks).to.deep.equal(new Map([["name", { text: "kept" }]]));
      expect(copy.response.tags).to.deep.equal(new Set(["kept"]));
      expect([copy.config === copy.response.config, copy.config.response === copy.response]).to.deep.equal([
        true,
        true,
      ]);
      expect(response.config.transforms[0]).to.be.a("function");
    });

    it("keeps what is nearest, and reads a bounded part, of a field that has no end", () => {
      let reads = 0;
      const endless = () => ({
        callback() {},
        get left() {
          return ++reads && endless();
        },
        get right() {
          return ++reads && endless();
        },
      });
      const copy = copyOf(errorWith({ response: { socket: endless(), status: 500 } }));
      expect(copy.response.status).to.equal(500);
      expect(reads).to.be.within(100, 100_000);
    });

    it("does not follow an instance to what other calls have put there", () => {
      class Agent {
        sockets = [{ header: "Authorization: of another call" }];
        onFree = () => {};
      }
      class Message {
        statusCode = 500;
        agent = new Agent();
        self = this;
        url = new (class Path {
          text = "/a";
        })();
      }
      const copy = copyOf(errorWith({ response: new Message() }));
      expect(JSON.stringify(copy)).to.equal('{"response":{"statusCode":500,"url":{"text":"/a"}}}');
    });

    it("leaves out a large collection beside them, and keeps what follows that", () => {
      const cache = new Map(range(100_000).map((n) => [n, { text: `${n}`.padEnd(40) }]));
      const copy = copyOf(errorWith({ client: { onError() {}, cache, rows: [...cache.values()], name: "orders" } }));
      expect(copy.client).to.deep.equal({ name: "orders" });
    });

    it("does not walk a long chain again for each of its links", () => {
      let reads = 0;
      let chain = { callback() {} };
      for (const _ of range(5000)) {
        const next = chain;
        chain = Object.defineProperty({ text: "x".repeat(500) }, "next", {
          enumerable: true,
          get: () => ++reads && next,
        });
      }
      expect(copyOf(errorWith({ details: { chain, code: 7 } })).details.code).to.equal(7);
      expect(reads).to.be.below(50 * 5000);
    });
  });
}

describe("the error of an HTTP client", () => {
  const threads = useThreads(1);

  it("comes from a fiber with its response, although that leads to a socket", async () => {
    const server = createServer((_request, response) => response.writeHead(404, { "x-why": "gone" }).end("no page"));
    await once(server.listen(0, "127.0.0.1"), "listening");
    const get = async (port) => {
      const request = process.getBuiltinModule("node:http").get({ host: "127.0.0.1", port, agent: false });
      const message = await new Promise((resolve) => request.on("response", resolve));
      const data = (await message.toArray()).join("");
      const response = { request, status: message.statusCode, headers: message.headers, data };
      throw Object.assign(new Error("Request failed"), { request, response });
    };
    const { response } = await failureOf(threads.spawn(get, server.address().port)).finally(() => server.close());
    expect([response.status, response.data, response.headers["x-why"]]).to.deep.equal([404, "no page", "gone"]);
  });
});
