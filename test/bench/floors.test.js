import { expect } from "chai";
import { newRingMemory, Ring } from "../../dist/bench/floors/ring.js";
import { SLOT_BYTES, Slot } from "../../dist/bench/floors/slot.js";
import { isFloor } from "../../dist/bench/plan/work.js";
import { casesFor } from "./support.js";

/** Gives the name of each case that has a floor, with the name of that floor. */
function floorsFor(line) {
  const pairs = casesFor(line).flatMap(({ name, entrants }) =>
    entrants.filter(({ contender }) => isFloor(contender)).map(({ contender }) => [name, contender]),
  );
  return Object.fromEntries(pairs);
}

describe("bench: floors", () => {
  describe("the bare ring", () => {
    it("holds exactly its capacity, and wakes a sender when there is room", async () => {
      const ring = new Ring(newRingMemory(3));
      expect([1, 2, 3].map((value) => ring.send(value))).to.eql([undefined, undefined, undefined]);
      const waiting = ring.send(4);
      expect(waiting).to.be.instanceOf(Promise);
      expect(ring.receive()).to.equal(1);
      await waiting;
      expect([ring.receive(), ring.receive(), ring.receive()]).to.eql([2, 3, 4]);
    });

    it("wakes every receiver that sleeps, and gives each value to only one", async () => {
      const memory = newRingMemory(4);
      const received = [new Ring(memory).receive(), new Ring(memory).receive()];
      const sender = new Ring(memory);
      sender.send(0.5);
      const first = await Promise.race(received);
      sender.send(-7);
      expect(first).to.equal(0.5);
      expect(await Promise.all(received)).to.have.members([0.5, -7]);
    });
  });

  it("the slot of a bare call gives each number once, whether its reader sleeps or not", async () => {
    const buffer = new SharedArrayBuffer(SLOT_BYTES);
    const [writer, reader] = [new Slot(buffer, 0), new Slot(buffer, 0)];
    writer.put(1.5);
    expect(reader.take()).to.equal(1.5);
    const waiting = reader.take();
    writer.put(2);
    expect(await waiting).to.equal(2);
  });

  it("are in the rows whose work they can do, the cold ones among them", () => {
    expect(floorsFor("--targets")).to.eql({
      await: "bare ring",
      "first-100k": "bare ring",
      "many-to-many": "bare ring",
      contended: "bare ring",
      generator: "bare ring",
      "round-trip": "bare call",
      "spawn-one": "bare call",
      actor: "bare call",
      "cold-start": "bare call",
      "first-200": "bare call",
      memory: "bare call",
    });
    expect(floorsFor("--targets await --cold")).to.eql({ "await/cold": "bare ring" });
  });

  it("stay out where a flag asks for what they lack", () => {
    const everything = "one-to-one --capacity 0,5,unbounded --payload all --form all --placement all";
    expect(floorsFor(everything)).to.eql({ "one-to-one/5/number/await/across": "bare ring" });
    expect(floorsFor("spawn --in-flight 1,2")).to.eql({ "spawn/1": "bare call" });
    expect(floorsFor("memory --threads 1")).to.eql({});
  });

  it("are what no target is set against", () => {
    const rivals = casesFor("--targets").flatMap(({ entrants, goals }) =>
      entrants.filter(({ name }) => goals.some(({ over }) => over === name)).map(({ contender }) => contender),
    );
    expect(rivals).to.include("piscina");
    expect(rivals.filter(isFloor)).to.eql([]);
  });
});
