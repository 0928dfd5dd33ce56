import { expect } from "chai";
import { program, resultOf } from "../../support/child.js";

describe("the head start", () => {
  it("starts the supervisor before the heap is made, and starts no second one", async () => {
    const main = async (viaContext) => {
      const made = [];
      const note = (owner, name) => {
        const construct = (Class, args) => made.push(name) && new Class(...args);
        owner[name] = new Proxy(owner[name], { construct });
      };
      note(process.getBuiltinModule("node:worker_threads"), "Worker");
      note(globalThis, "SharedArrayBuffer");
      await (viaContext ? new Concurrent("first").spawn(() => {}) : spawn(() => {}));
      return [made.indexOf("Worker"), made.lastIndexOf("Worker")];
    };
    expect(await resultOf(main, { args: [false] })).to.deep.equal([0, 0]);
    expect(await resultOf(main, { args: [true] })).to.deep.equal([0, 0]);
  });

  it("starts the first pool thread before the supervisor has joined the heap", async () => {
    // A thread adds its id to the lineage as it joins, and a worker inherits the lineage as it starts.
    const main = async () => {
      const lineage = () => process.getBuiltinModule("node:worker_threads").getEnvironmentData("millrace lineage");
      return [await new Concurrent("first").spawn(lineage), await new Concurrent("second").spawn(lineage)];
    };
    expect(await resultOf(main)).to.deep.equal([[2], [3, 1]]);
  });

  it("compiles the runtime once for all pool threads", async () => {
    const main = async () => {
      for (const name of ["first", "second", "third"]) await new Concurrent(name).spawn(() => {});
    };
    // With this flag, V8 prints the size of each code cache that it makes or accepts.
    const { stdout } = await program(main, { flags: ["--profile-deserialization"] });
    const made = [...stdout.matchAll(/Serializing to (\d+) bytes/g)];
    expect(made).to.have.length(1);
    expect(stdout.match(new RegExp(`Deserializing from ${made[0][1]} bytes`, "g"))).to.have.length(3);
  });
});
