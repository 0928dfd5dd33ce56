import { closeBrowsers } from "./browser.js";

export const mochaHooks = { afterAll: closeBrowsers };
