// These programs send one large value to a task, which returns it.

import { isDeepStrictEqual } from "node:util";
import { inLanes } from "../contenders/contender.js";
import type { Driver } from "./driver.js";
import { type Specimen, VALUES } from "./values.js";

/**
 * Comparing a whole value would take longer than sending it. So each answer is probed in one place, and adds its mark
 * to the checksum if that is right. The last answer is compared in full once the clock has stopped.
 */
export function echoes(name: keyof typeof VALUES): Driver {
  const { value, probe }: Specimen = VALUES[name]();
  let answer: unknown;
  return {
    run: (pool, count) =>
      inLanes(count, 1, async (mark) => {
        answer = await pool.call<unknown>("echo", value);
        return probe(answer, mark) === probe(value, mark) ? mark : 0;
      }),
    verify() {
      if (!isDeepStrictEqual(answer, structuredClone(value))) throw new Error("the value came back changed");
    },
  };
}
