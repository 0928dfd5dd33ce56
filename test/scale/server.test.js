import { survivesKills } from "../examples/service.js";

describe("the example server", () => {
  it("answers every endless job with 504 and every healthy one with 200, over 100 kills", function () {
    this.timeout(180_000);
    return survivesKills(100, 170_000);
  });
});
