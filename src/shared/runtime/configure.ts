import { mustBe, wholeNumber } from "../base/checks.js";
import type { OptionTable } from "../base/option-table.js";
import { areSettingsFrozen, type Settings, settings } from "../base/settings.js";
import { checkOptions } from "./options.js";

const MiB = 2 ** 20;

const SETTINGS: OptionTable<Settings> = {
  call: "configure()",
  usage: "configure() takes an object of settings",
  noun: "setting",
  strict: true,
  checks: {
    maxHeapBytes: (what, value) => wholeNumber(what, value, MiB, 2048 * MiB),
    maxMessageBytes: (what, value) => wholeNumber(what, value, 1024, 1024 * MiB),
    maxDepth: (what, value) => wholeNumber(what, value, 16, 2 ** 30),
    workerUrl: mustBe("a string or a URL", (value) => typeof value === "string" || value instanceof URL),
  },
};

/**
 * Sets the limits of the whole program. Call it before the first channel, context or spawn.
 *
 * @throws A plain `Error` if it comes later than that.
 * @throws `TypeError` for an unknown setting, and `RangeError` for a value out of its range.
 * @example
 * ```ts
 * configure({ maxMessageBytes: 1024 });
 * console.log(await new Channel(1).send(new Uint8Array(2048)).catch((error) => error.name)); // LimitError
 * ```
 */
export function configure(options: Settings): void {
  if (areSettingsFrozen()) {
    throw new Error("configure() came too late: call it before the first channel, context or spawn");
  }
  checkOptions(SETTINGS, options);
  settings.maxHeapBytes = options.maxHeapBytes ?? settings.maxHeapBytes;
  settings.maxMessageBytes = options.maxMessageBytes ?? settings.maxMessageBytes;
  settings.maxDepth = options.maxDepth ?? settings.maxDepth;
  settings.workerUrl = options.workerUrl?.toString() ?? settings.workerUrl;
}
