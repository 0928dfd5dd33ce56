// One Chromium for the whole run. The root hook in hooks.js closes it.

import { chromium } from "playwright-core";
import { chromiumPath } from "./tools.js";

let launched;

/**
 * Opens `url` in a fresh profile, gives the page to `body`, and closes it. The page's uncaught errors and unhandled
 * rejections collect in `page.errors`; any left there at the end fail the test.
 */
export async function withPage(url, body, options = {}) {
  launched ??= chromium.launch({ executablePath: chromiumPath(), args: ["--disable-gpu", "--disable-quic"] });
  const context = await (await launched).newContext(options);
  try {
    const page = await context.newPage();
    page.errors = [];
    page.on("pageerror", (error) => page.errors.push(error));
    await page.goto(url);
    const result = await body(page).catch((error) => {
      throw page.errors[0] ?? error;
    });
    if (page.errors.length > 0) throw page.errors[0];
    return result;
  } finally {
    await context.close();
  }
}

/** What the page at `url` puts in `globalThis.result`, once it has. */
export function resultAt(url) {
  return withPage(url, async (page) => {
    await page.waitForFunction(() => "result" in globalThis, undefined, { timeout: 20_000 });
    return page.evaluate(() => globalThis.result);
  });
}

export async function closeBrowser() {
  await (await launched)?.close();
  launched = undefined;
}
