// A page needs the runtime twice: as code, and as the text that its workers start from. To download it only once, the
// whole runtime is one function, and the workers get that function's own text.
//
// A user's bundler may have rewritten the function. That does no harm while it still uses nothing from outside itself
// but the host's globals, as after minifying. But down-levelling, `keepNames` and coverage make it call helpers that a
// worker would lack. So the text is checked first, and if it fails, a spare copy is loaded that no tool has rewritten.
//
// This file is a small bundle of its own, outside that function.

import { checksum } from "./checksum.js";
import { freeNames } from "./free-names.js";

/** The build puts here the checksum of the function's text, which spares a page with no bundler the check. */
declare const __CHECKSUM__: number;
/** The build puts here the globals that the runtime uses, with spaces between them. */
declare const __GLOBALS__: string;
/** The build puts here what comes before and after the function in a worker's script. */
declare const __SCRIPT_PARTS__: [before: string, after: string];
/** The build defines this, with the comments that bundlers need. It imports the spare copy, which is a whole script. */
declare function __importSpare__(): Promise<{ default: string }>;

function standsAlone(text: string): boolean {
  const globals = __GLOBALS__.split(" ");
  try {
    return [...freeNames(`(${text})`)].every((name) => globals.includes(name));
  } catch {
    return false;
  }
}

async function spareText(): Promise<string> {
  try {
    return (await __importSpare__()).default;
  } catch (cause) {
    throw new Error(
      "a build tool has rewritten millrace's code, and the spare copy in its file browser-spare.js did not load. " +
        'Leave millrace out of that step, or serve the file "millrace/worker" and name it in configure({ workerUrl })',
      { cause },
    );
  }
}

/** Returns the script for a worker. `runtime` is the function that holds all of the runtime. */
export function workerText(runtime: () => unknown): string | Promise<string> {
  const text = String(runtime);
  return checksum(text) === __CHECKSUM__ || standsAlone(text) ? __SCRIPT_PARTS__.join(text) : spareText();
}
