// This is the way into the runtime's insides, which are those of the copy that this thread uses.

import { Channel } from "millrace";
import type { LOW_LEVEL } from "../../low-level.js";
import { LOW_LEVEL_KEY } from "../../shared/base/remote.js";

export const runtime: typeof LOW_LEVEL = Reflect.get(Channel, LOW_LEVEL_KEY);

/** Runs `body` outside the calling fiber and its nursery, for work that outlasts the call that began it. */
export function detached<R>(body: () => R): R {
  return runtime.inFrame(undefined, body);
}
