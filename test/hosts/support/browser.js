// Each browser is started once for the whole run, when a test first needs it. The root hook in hooks.js closes them.

import puppeteer from "puppeteer-core";
import { installed } from "./tools.js";

/** Neither browser can look up a name, so neither calls home. The tests' servers go by the address 127.0.0.1. */
const LAUNCH_OPTIONS = {
  Chromium: () => ({
    browser: "chrome",
    executablePath: installed("CHROMIUM", ["chromium", "chromium-browser", "google-chrome"]),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-component-update",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      // Chromium refuses to start as root with its sandbox.
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    ],
  }),
  Firefox: () => ({
    browser: "firefox",
    executablePath: installed("FIREFOX", ["firefox-esr", "firefox"]),
    extraPrefsFirefox: {
      "network.dns.disabled": true,
      "network.proxy.type": 0,
      "network.trr.mode": 5,
      "network.captive-portal-service.enabled": false,
      "network.connectivity-service.enabled": false,
    },
  }),
};

/** These are the names that `withPage` and `resultAt` take. */
export const BROWSERS = Object.keys(LAUNCH_OPTIONS);

const launched = new Map();

/**
 * Opens `url` in a fresh profile, gives Puppeteer's page to `body`, and closes it. The page's uncaught errors and
 * unhandled rejections collect in `page.errors`; any left there at the end fail the test.
 */
export async function withPage(url, body, browser = "Chromium") {
  if (!launched.has(browser)) launched.set(browser, puppeteer.launch(LAUNCH_OPTIONS[browser]()));
  const context = await (await launched.get(browser)).createBrowserContext();
  try {
    const page = await context.newPage();
    page.errors = [];
    page.on("pageerror", (error) => {
      // Firefox also reports here what a policy has blocked, whether or not the page has handled that.
      if (!error?.message?.startsWith("Content-Security-Policy:")) page.errors.push(error);
    });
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
export function resultAt(url, browser) {
  const awaitResult = async (page) => {
    await page.waitForFunction(() => "result" in globalThis, { polling: 20, timeout: 20_000 });
    return page.evaluate(() => globalThis.result);
  };
  return withPage(url, awaitResult, browser);
}

export async function closeBrowsers() {
  const browsers = [...launched.values()];
  launched.clear();
  // A browser that did not start has already failed its tests.
  await Promise.allSettled(browsers.map(async (browser) => (await browser).close()));
}
