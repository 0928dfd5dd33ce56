import { expect } from "chai";
import { resultOf } from "../../support/child.js";

describe("the error for a value that cannot be sent", () => {
  it("has the user's call in its stack, whichever call it was", async () => {
    const main = async () => {
      configure({ maxMessageBytes: 1024 });
      const [channel, scheduler] = [new Channel(1), new Scheduler()];
      const calls = {
        send: (value) => channel.send(value),
        trySend: (value) => channel.trySend(value),
        sendMany: (value) => channel.sendMany([value]),
        select: (value) => select([channel.sending(value)]),
        spawn: (value) => spawn(() => {}, value),
        schedule: (value) => scheduler.schedule(() => {}, value),
      };
      const seen = [];
      for (const call of Object.values(calls)) {
        for (const value of [{ f() {} }, [new WeakMap()], { text: "x".repeat(2000) }]) {
          const usersOwnFunction = async () => await call(value);
          const { name, stack } = await usersOwnFunction().catch((error) => error);
          seen.push(`${call.name} ${name} ${stack.includes("usersOwnFunction")}`);
        }
      }
      return seen;
    };
    const expected = ["send", "trySend", "sendMany", "select", "spawn", "schedule"].flatMap((call) =>
      ["DataCloneError", "DataCloneError", "LimitError"].map((name) => `${call} ${name} true`),
    );
    expect(await resultOf(main)).to.deep.equal(expected);
  });
});
