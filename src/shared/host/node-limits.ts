// V8's flags for the size of the heap hold for every thread of the process, and beat a worker's own limits.

import type { ResourceLimits } from "./host.js";
import { isNodeItself } from "./node-imitators.js";

const OVERRIDING: { [Limit in keyof ResourceLimits]?: RegExp } = {
  maxOldGenerationSizeMb: /--max[-_](old[-_]space[-_]size([-_]percentage)?|heap[-_]size)\b/,
  maxYoungGenerationSizeMb: /--max[-_](semi[-_]space|heap)[-_]size\b/,
};

/** This is read now, since a program may set it later for its child processes alone. */
const nodeOptions = isNodeItself() ? process.env.NODE_OPTIONS : undefined;

export function whyLimitIsIgnored(limit: keyof ResourceLimits): string | undefined {
  if (!isNodeItself()) return "only Node has such limits";
  const words = [...process.execArgv, ...(nodeOptions ?? "").split(/[\s"]+/)].filter((word) =>
    word.startsWith("--max"),
  );
  const flag = OVERRIDING[limit]?.exec(words.join(" "))?.[0];
  return flag && `${flag} overrides it on every thread. Take that flag out of the command and NODE_OPTIONS`;
}
