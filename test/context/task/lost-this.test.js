import { expect } from "chai";
import { CaptureError, Concurrent, Scheduler } from "millrace";
import { drain, fails } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const CAUSE_AND_FIX = /^The spawned function uses \S+, but a method goes .* without its object\. Pass .*actor\(\)/;

class Base {
  inherited() {}
}

class Worker extends Base {
  size = 2;
  #secret = 3;
  reads(n) {
    return this.size * n;
  }
  writes(n) {
    this.size = n;
  }
  async callsLater(n) {
    await null;
    return [n].map((item) => this.reads(item));
  }
  destructures() {
    const { size } = this;
    return size;
  }
  picks() {
    return this[["si", "ze"].join("")];
  }
  renames() {
    // biome-ignore lint/complexity/noUselessThisAlias: older code does this
    const self = this;
    return self.size;
  }
  readsPrivate() {
    return this.#secret;
  }
  callsSuper() {
    return super.inherited();
  }
  arrowReads = (n) => this.size * n;
  arrowCalls = (n) => this.reads(n);
  arrowDestructures = async () => {
    const { size } = this;
    return size;
  };
  arrowReadsPrivate = () => this.#secret;
  *yields() {
    yield this.size;
  }
  #alone(n) {
    return n + 1;
  }
  get alone() {
    return this.#alone;
  }
  tests(n) {
    return this?.size ?? n;
  }
  arrowCaches = (n) => {
    this.cache ??= new Map([[1, 2]]);
    return this.cache.get(n);
  };
}

describe("a spawned method", () => {
  const worker = new Worker();
  let context;
  before(() => {
    context = new Concurrent("methods");
  });
  after(() => context.close());

  const methods = ["reads", "writes", "callsLater", "destructures", "picks", "renames", "readsPrivate", "callsSuper"];
  for (const name of [...methods, "arrowReads", "arrowCalls", "arrowDestructures", "arrowReadsPrivate"]) {
    it(`names the cause and the fix if it needs its object, as ${name}() does`, async () => {
      const error = await fails(context.spawn(worker[name], 1), CaptureError, CAUSE_AND_FIX);
      expect(error.cause).to.be.instanceOf(Error);
    });
  }

  it("does so in map, in streams, in a scheduler and as a set-up", async () => {
    await fails(context.map([1], worker.reads), CaptureError, CAUSE_AND_FIX);
    for (const stream of [() => context.stream(worker.yields), () => context.mapStream([1], worker.reads)]) {
      expect((await drain(stream())).error.message).to.match(CAUSE_AND_FIX);
    }
    const scheduler = new Scheduler({ workers: 1 });
    await scheduler.schedule(worker.reads);
    await fails(scheduler.join(), CaptureError, CAUSE_AND_FIX);
    const unready = new Concurrent("unready", { setup: worker.reads });
    await fails(() => unready.spawn(() => {}), CaptureError, CAUSE_AND_FIX);
    await Promise.all([scheduler.close(), unready.close()]);
  });

  it("runs if it can do without its object", async () => {
    const fibers = [worker.alone, worker.tests, worker.arrowCaches].map((method) => context.spawn(method, 1));
    expect(await Promise.all(fibers)).to.deep.equal([2, 1, 2]);
  });

  it("keeps a TypeError that has another cause", async () => {
    const others = {
      otherProperty(missing) {
        return missing.length + this.size;
      },
      inText(missing) {
        return missing.size ?? "this.size"; // this.size
      },
      inNested(missing) {
        function Old() {
          this.size = 1;
        }
        const object = {
          get: () => new Old(),
          measure() {
            return this.size;
          },
        };
        return missing.size + object.measure();
      },
      passesOn(missing) {
        return Math.max.apply(this, missing.list);
      },
    };
    for (const method of Object.values(others)) {
      await fails(context.spawn(method), TypeError, /^Cannot read properties of undefined \(reading '\w+'\)$/);
    }
  });

  it("is recognised in the words of Firefox and JavaScriptCore", async () => {
    const { explainThis } = await importInternals();
    const text = "work(o) { const { a } = this, self = this; return o.size + this.size.x + self.b; }";
    const isExplained = (message) => explainThis(new TypeError(message), text).name === "CaptureError";
    const lost = [
      "this is undefined",
      'can\'t access property "size", this is undefined',
      'can\'t access property "b", self is undefined',
      "undefined is not an object (evaluating 'this.size')",
      "undefined is not an object (evaluating 'this.size = 1')",
      "undefined is not an object (evaluating 'self.b')",
      "Cannot destructure property 'a' from null or undefined value",
      "Right side of assignment cannot be destructured",
    ];
    const others = [
      'can\'t access property "size", o is undefined',
      'can\'t access property "x", this.size is undefined',
      "undefined is not an object (evaluating 'o.size')",
      "undefined is not an object (evaluating 'this.size.x')",
      "this is not a valid size",
    ];
    expect([...lost, ...others].filter(isExplained)).to.deep.equal(lost);
  });
});
