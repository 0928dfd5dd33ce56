import { expect } from "chai";
import { root } from "../support/child.js";
import { BROWSERS, withPage } from "./support/browser.js";
import { withServer } from "./support/vite.js";

const onDemo = (browser, body) =>
  withServer([process.execPath, "examples/mandelbrot/serve.js", "0"], root, (url) => withPage(url, body, browser));

const textOf = (page, id) => page.$eval(`#${id}`, (element) => element.textContent);

function shows(page, id, text) {
  const isShown = (id, text) => document.getElementById(id).textContent.includes(text);
  return page.waitForFunction(isShown, { polling: "mutation", timeout: 60_000 }, id, text);
}

for (const browser of BROWSERS) {
  describe(`the Mandelbrot demo, in ${browser}`, () => {
    it("paints every tile, on threads that grow to max and then end", async () => {
      const unpainted = await onDemo(browser, async (page) => {
        await shows(page, "count", "4");
        await shows(page, "status", "Finished 242 tiles");
        await shows(page, "count", "0");
        return page.evaluate(() => {
          const { data } = document.getElementById("image").getContext("2d").getImageData(0, 0, 880, 440);
          return data.filter((value, index) => index % 4 === 3 && value !== 255).length;
        });
      });
      expect(unpainted).to.equal(0);
    });

    it("cancels, and renders again with a new max", async () => {
      const statuses = await onDemo(browser, async (page) => {
        await shows(page, "status", "Finished");
        await page.locator("#max").fill("6");
        // In one task, so that the render cannot finish between the two.
        await page.evaluate(() => {
          for (const id of ["render", "cancel"]) document.getElementById(id).click();
        });
        await shows(page, "status", "Cancelled");
        const cancelled = await textOf(page, "status");
        await page.click("#render");
        await shows(page, "count", "6");
        await shows(page, "status", "Finished");
        return [cancelled, await textOf(page, "status")];
      });
      expect(statuses[0]).to.match(/^Cancelled at \d of 242 tiles/);
      expect(statuses[1]).to.match(/^Finished 242 tiles/);
    });
  });
}
