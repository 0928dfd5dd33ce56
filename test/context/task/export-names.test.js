import { expect } from "chai";
import { Concurrent } from "millrace";

describe("the name of an export in an inline function", () => {
  let context;
  beforeEach(() => {
    context = new Concurrent("names");
  });
  afterEach(() => context.close());

  it("is ours only while the thread has no such global, if the export is a new one", async () => {
    const call = () => withTransfer("ours", []);
    expect(await context.spawn(call)).to.equal("ours");
    expect(await context.spawn(() => "withTransfer" in globalThis)).to.equal(false);
    await context.spawn(() => void Object.assign(globalThis, { withTransfer: () => "own" }));
    expect(await context.spawn(call)).to.equal("own");
    await context.spawn(() => delete globalThis.withTransfer);
    expect(await context.spawn(call)).to.equal("ours");
  });

  it("is a global that the set-up has set", async () => {
    await context.close();
    context = new Concurrent("names", { setup: () => Object.assign(globalThis, { withTransfer: Map }) });
    expect(await context.spawn(() => new withTransfer([[1, 2]]))).to.deep.equal(new Map([[1, 2]]));
  });

  it("is a global that the function itself sets, and can be assigned to", async () => {
    const own = () => {
      globalThis.withTransfer ??= undefined;
      const before = typeof withTransfer;
      withTransfer = 1;
      withTransfer++;
      return [before, { withTransfer }, globalThis.withTransfer];
    };
    expect(await context.spawn(own)).to.deep.equal(["undefined", { withTransfer: 2 }, 2]);
  });

  it("is a global that a script has declared with let", async () => {
    const declared = async () => {
      (await import("node:vm")).runInThisContext('let withTransfer = "declared";');
      return withTransfer;
    };
    expect(await context.spawn(declared)).to.equal("declared");
  });

  it("is left alone in a string, as a property, and as the function's own variable", async () => {
    const words = () => ["withTransfer", { withTransfer: 1 }.withTransfer, /withTransfer/.source, withTransfer(2, [])];
    expect(await context.spawn(words)).to.deep.equal(["withTransfer", 1, "withTransfer", 2]);
    expect(await context.spawn((withTransfer) => withTransfer + 1, 1)).to.equal(2);
    expect(await context.spawn(({ withTransfer }) => [withTransfer], { withTransfer: 1 })).to.deep.equal([1]);
  });

  it("works in a method, and in a function that the inline function spawns", async () => {
    const { method } = {
      method() {
        return spawn(() => withTransfer("inner", []));
      },
    };
    expect(await context.spawn(method)).to.equal("inner");
  });

  it("hides a global, if the export is one of the first release", async () => {
    await context.spawn(() => void Object.assign(globalThis, { Mutex: "own" }));
    expect(await context.spawn(() => typeof Mutex)).to.equal("function");
  });
});
