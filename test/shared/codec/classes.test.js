import { inspect } from "node:util";
import { expect } from "chai";
import { Channel, nursery, registerClass } from "millrace";
import { Invalid, jobs } from "../../fixtures/service.js";
import { fails } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

function copyOf(value) {
  const channel = new Channel(1);
  channel.trySend(value);
  return channel.tryReceive().value;
}

describe("a registered class", () => {
  const threads = useThreads(1);
  let made = 0;
  class Point {
    constructor(x) {
      Object.defineProperty(this, "x", { value: x, enumerable: true, writable: true });
      made++;
    }
    set x(_value) {
      made++;
    }
    get double() {
      return 2 * this.x;
    }
  }
  before(() => registerClass(Point, "test.Point"));

  it("gives its instances their prototype back, and runs none of its code", () => {
    const point = new Point(2);
    point.self = point;
    const before = made;
    const [copy, again] = copyOf([point, new Map([[point, 1]])]);
    expect([copy instanceof Point, copy.double, made]).to.deep.equal([true, 4, before]);
    expect([copy.self === copy, again.has(copy)]).to.deep.equal([true, true]);
  });

  it("does so at any depth, and for a subclass that is not registered", () => {
    let chain = new (class extends Point {})(1);
    for (let depth = 0; depth < 200; depth++) chain = new Point(chain);
    const before = made;
    for (chain = copyOf(chain); chain !== 1; chain = chain.x)
      expect(Object.getPrototypeOf(chain)).to.equal(Point.prototype);
    expect(made).to.equal(before);
  });

  it("may be empty, or extend a built-in class", () => {
    const cases = [
      [Object],
      [Map, [[1, 2]]],
      [Set, [1]],
      [Array, 1, 2],
      [Date, 5],
      [Uint8Array, [1]],
      [TypeError, "x"],
    ];
    for (const [Base, ...args] of cases) {
      const Class = class extends Base {};
      registerClass(Class, `test.${Base.name}`);
      const original = new Class(...args);
      const copy = copyOf({ original }).original;
      expect(copy).to.be.instanceOf(Class);
      expect(inspect(copy)).to.equal(inspect(original));
    }
  });

  it("lets a fiber's error be told by instanceof, through a nursery and as a cause too", async () => {
    const error = await fails(threads.spawn(jobs.reject, "age"), Invalid, /^age is invalid$/);
    expect([error.status, error.field]).to.deep.equal([422, "age"]);
    await fails(
      nursery({ context: threads.context }, (n) => void n.spawn(jobs.reject, "age")),
      Invalid,
    );
    expect(copyOf(new Error("outer", { cause: error })).cause).to.be.instanceOf(Invalid);
  });

  it("arrives in its plain form on a thread that has not registered it", async () => {
    const look = (point) => [Object.getPrototypeOf(point) === Object.prototype, point];
    expect(await threads.spawn(look, new Point(2))).to.deep.equal([true, { x: 2 }]);
  });

  it("may keep its constructor in each instance, and share its prototype with its clones, as decimal.js does", () => {
    const methods = {
      precision() {
        return this.constructor.digits;
      },
    };
    const clone = (digits) => {
      function Decimal(text) {
        Object.assign(this, { constructor: Decimal, text });
      }
      return Object.assign(Decimal, { prototype: methods, digits });
    };
    const [Short, Long] = [clone(5), clone(20)];
    registerClass(Short, "test.Short");
    registerClass(Long, "test.Long");
    const copies = copyOf([new Short("0.1"), new Long("0.2")]);
    expect(copies.map((copy) => [copy instanceof Short, copy.text, copy.precision()])).to.deep.equal([
      [true, "0.1", 5],
      [true, "0.2", 20],
    ]);
  });

  it("is refused under a name that another has, or if it is not a class of the user's", async () => {
    registerClass(Point, "test.Point");
    await fails(() => registerClass(class {}, "test.Point"), TypeError, /already registered as "test.Point"/);
    await fails(() => registerClass(class {}), TypeError, /^name must be/);
    await fails(() => registerClass(() => {}), TypeError, /takes a class/);
    await fails(() => registerClass(undefined), TypeError, /takes a class/);
    await fails(() => registerClass(Error), TypeError, /built-in/);
  });
});
