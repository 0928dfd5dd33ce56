// An inline function's `import()` resolves from the file that spawned it, which only the call stack can tell.

import { callingFiles } from "../../shared/base/stacks.js";
import { host } from "../../shared/host/index.js";

/** This matches a path from a root, a drive or a server. */
export const ABSOLUTE_PATH = /^(\/|[a-z]:[\\/]|\\\\)/i;

const FRAMES = 20;
const DEPENDENCY = /[\\/]node_modules[\\/]/;
const OWN_BUILD = /[\\/]dist[\\/](index\.c?js|browser\.js)$/;

function isFile(place: string): boolean {
  return ABSOLUTE_PATH.test(place) || /^[a-z][\w+.-]*:\/\//i.test(place);
}

/** Returns the URL of the nearest caller outside this package. */
export function callingFile(): string {
  const places = callingFiles(FRAMES);
  const [own = ""] = places;
  const other = places.find((place) => isFile(place) && place !== own);
  // We may have been bundled into the caller's file. Then no other file calls us, or only a dependency of that one.
  const mayBeBundle = isFile(own) && !DEPENDENCY.test(own) && !OWN_BUILD.test(own);
  const file = other === undefined || (mayBeBundle && DEPENDENCY.test(other)) ? own : other;
  return ABSOLUTE_PATH.test(file) ? host.urlOfPath(file) : file;
}
