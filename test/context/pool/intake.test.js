import { expect } from "chai";
import { Atomic } from "millrace";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";
import { useThreads } from "../../support/matrix.js";

describe("fibers that wait for the host", () => {
  const threads = useThreads(2);

  it("all overlap, whether they sleep or poll", async () => {
    const meet = async (arrived, sleeps) => {
      arrived.add(1);
      while (arrived.get() < 100)
        await new Promise((resolve) => (sleeps ? setTimeout(resolve, 30) : setImmediate(resolve)));
      return arrived.get();
    };
    for (const sleeps of [true, false]) {
      const arrived = new Atomic(0);
      const seen = await Promise.all(range(100).map(() => threads.spawn(meet, arrived, sleeps)));
      expect(seen).to.deep.equal(range(100).map(() => 100));
    }
  });
});

describe("on a clock that the test moves", () => {
  let inner;
  let clock;
  const pass = (busy, idle) => {
    clock.now += busy + idle;
    clock.idle += idle;
  };

  before(async () => {
    inner = await importInternals([/^export \{$/, "$& host,"]);
    Object.assign(inner.host, { now: () => clock.now, idleTime: () => clock.idle });
  });
  beforeEach(() => {
    clock = { now: 1000, idle: 0 };
  });

  describe("a thread's intake", () => {
    const start = (intake, alone) => {
      const fiber = { over: false };
      intake.starting(alone);
      intake.suspended(fiber);
      return fiber;
    };

    it("holds back for a fiber that waits for the host, and not for one that has parked or ended", () => {
      const counts = { awaited: 0 };
      const intake = new inner.Intake(counts);
      const fiber = start(intake, true);
      expect([intake.waitsForHost(1), intake.holdMs()]).to.deep.equal([true, inner.USUAL_HOLD_MS]);
      counts.awaited = 1;
      expect(intake.waitsForHost(1)).to.equal(false);
      counts.awaited = 0;
      fiber.over = true;
      expect(intake.waitsForHost(1)).to.equal(false);
    });

    it("holds back only once for fibers that never compute, and again after one has", () => {
      const intake = new inner.Intake({ awaited: 0 });
      start(intake, true);
      pass(0, intake.holdMs());
      expect(intake.holdMs()).to.equal(0);
      start(intake, false);
      expect(intake.holdMs()).to.equal(0);
      pass(1000, 0);
      expect(intake.holdMs()).to.equal(0);
      start(intake, false);
      expect(intake.holdMs()).to.equal(inner.LONGEST_HOLD_MS);
    });
  });

  describe("a thread's spinner", () => {
    it("keeps quiet while other work recurs, and not for one event", () => {
      const spinner = new inner.Spinner(undefined);
      const event = () => spinner.noteOtherWork(clock.now, clock.now);
      event();
      expect(spinner.hasLoopToItself()).to.equal(true);
      pass(1, 0);
      event();
      expect(spinner.hasLoopToItself()).to.equal(false);
      pass(0, inner.LONGEST_QUIET_MS);
      expect(spinner.hasLoopToItself()).to.equal(true);
    });
  });
});
