import { expect } from "chai";
import { Channel, nursery, shield, WaitGroup } from "millrace";
import { failureOf, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const fibersIn = (error) => error.stack.match(/(?<=in fiber ")[^"]+/g) ?? [];
const allOf = (error) => [error, ...(error.suppressed ?? [])];

describe("an error that several calls throw", () => {
  const threads = useThreads(1);
  const here = (body, options) => nursery({ context: threads.context, ...options }, body);

  it("reaches each awaiter with the line of its own fiber alone, and stays as it was on its thread", async () => {
    const awaitMemo = () => (globalThis.memo ??= Promise.reject(new Error("no configuration")));
    const errors = await Promise.all(range(500).map((n) => failureOf(threads.spawn({ name: `f${n}` }, awaitMemo))));
    expect(errors.map(fibersIn)).to.deep.equal(range(500).map((n) => [`f${n}`]));
    expect(await threads.spawn(() => globalThis.memo.catch((error) => error.stack))).not.to.include("in fiber");
  });

  it("gains no line from fibers that share its thread, or from nurseries that have nothing to do with each other", async () => {
    const shared = new Error("shared");
    const { stack } = shared;
    const fail = () => Promise.reject(shared);
    for (const n of range(3)) {
      await failureOf(
        nursery({ name: `n${n}` }, (scope) => void scope.spawn({ sameThread: true, name: `f${n}` }, fail)),
      );
      expect(fibersIn(shared)).to.deep.equal([]);
      expect(shared.stack.match(/(?<=in the nursery ")\w+/g) ?? []).to.be.deep.oneOf([[], [`n${n}`]]);
    }
    expect(shared.stack).to.equal(stack);
  });

  it("counts once for each fiber of a nursery that tags its copy and throws it on", async () => {
    const earlier = await failureOf(threads.spawn(() => Promise.reject(new RangeError("earlier"))));
    const tag = (error, tag, all) => {
      all.done();
      return shield(() => all.wait()).then(() => Promise.reject(Object.assign(error, { tag })));
    };
    const all = new WaitGroup(3);
    const error = await failureOf(here((n) => void ["a", "b", "c"].map((name) => n.spawn(tag, earlier, name, all))));
    expect(allOf(error).map(({ tag }) => tag)).to.have.members(["a", "b", "c"]);
  });

  it("counts once for a body and once for a fiber that each tag their own copy", async () => {
    const earlier = await failureOf(threads.spawn(() => Promise.reject(new RangeError("earlier"))));
    const parked = new WaitGroup(1);
    const tagInCleanUp = (error, parked) =>
      parked.done() ?? new Channel().receive().catch(() => Promise.reject(Object.assign(error, { tag: "fiber" })));
    const body = async (n) => {
      n.spawn(tagInCleanUp, earlier, parked);
      await parked.wait();
      throw Object.assign(earlier, { tag: "body" });
    };
    expect(allOf(await failureOf(here(body))).map(({ tag }) => tag)).to.deep.equal(["body", "fiber"]);
  });

  it("counts once for each fiber that throws the very same object", async () => {
    const throwShared = async (all) => {
      all.done();
      await shield(() => all.wait());
      globalThis.sharedError ??= new Error("shared");
      throw globalThis.sharedError;
    };
    const all = new WaitGroup(3);
    const error = await failureOf(here((n) => void ["a", "b", "c"].map((name) => n.spawn({ name }, throwShared, all))));
    expect(allOf(error).map(fibersIn)).to.have.deep.members([["a"], ["b"], ["c"]]);
  });

  for (const [name, thrower] of Object.entries({
    "a plain object": () => Promise.reject({ status: 404 }),
    "an error without a stack": () => Promise.reject(Object.assign(new Error("x"), { stack: undefined, status: 404 })),
  })) {
    it(`counts once if it is ${name}, which the nursery's body awaits and throws on`, async () => {
      const error = await failureOf(here((n) => n.spawn(thrower)));
      expect([error.status, error.suppressed ?? []]).to.deep.equal([404, []]);
    });
  }

  it("counts once if it comes back by way of a channel that has failed with it", async () => {
    const body = (n) => {
      const channel = new Channel();
      n.spawn(() => Promise.reject(new Error("producer"))).catch((error) => channel.fail(error));
      return shield(() => channel.receive());
    };
    expect(allOf(await failureOf(here(body))).map(({ message }) => message)).to.deep.equal(["producer"]);
  });

  it("counts once if an inner nursery has put it on another", async () => {
    const all = new WaitGroup(2);
    const failTogether = (all, name) =>
      all.done() ?? shield(() => all.wait()).then(() => Promise.reject(new Error(name)));
    const body = async (n) => {
      const fibers = ["a", "b"].map((name) => n.spawn(failTogether, all, name));
      const throwOn = (inner) => {
        for (const fiber of fibers) inner.spawn({ sameThread: true }, () => shield(async () => await fiber));
      };
      await shield(() => nursery(throwOn));
    };
    const reachable = (error) => [error.message, ...(error.suppressed ?? []).flatMap(reachable)];
    expect(reachable(await failureOf(here(body)))).to.have.members(["a", "b"]);
  });

  it("keeps what was added to it on its way through the nursery's body", async () => {
    const body = (n) =>
      n.spawn(() => Promise.reject(new Error("x"))).catch((error) => Promise.reject(Object.assign(error, { row: 7 })));
    const error = await failureOf(here(body));
    expect([error.row, error.suppressed ?? []]).to.deep.equal([7, []]);
  });
});
