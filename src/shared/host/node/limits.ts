// V8's flags for the size of the heap hold for every thread of the process, and beat a worker's own limits.

import type { ResourceLimits } from "../threads.js";
import { isNodeItself } from "./imitators.js";
import { allFlags } from "./preloads.js";

const OVERRIDING: { [Limit in keyof ResourceLimits]?: RegExp } = {
  maxOldGenerationSizeMb: /--max[-_](old[-_]space[-_]size([-_]percentage)?|heap[-_]size)\b/,
  maxYoungGenerationSizeMb: /--max[-_](semi[-_]space|heap)[-_]size\b/,
};

export function whyLimitIsIgnored(limit: keyof ResourceLimits): string | undefined {
  if (!isNodeItself()) return "only Node has such limits";
  const names = allFlags().flatMap(([name]) => (name.startsWith("--max") ? name : []));
  const flag = OVERRIDING[limit]?.exec(names.join(" "))?.[0];
  return flag && `${flag} overrides it on every thread. Take that flag out of the command and NODE_OPTIONS`;
}
