// This gives the bare call the interface of a pool, for the programs that send only numbers.

import type { OpenPool, Pool } from "../programs/pools.js";
import { openCall } from "./call.js";

/** All calls run the one `job`, and go to the threads in turn. So at most one for each thread may be outstanding. */
export function barePool(module: URL, job: string): OpenPool {
  return (threads) => {
    const lanes = Array.from({ length: threads }, () => openCall(module, job));
    let calls = 0;
    const call = (_job: string, argument: number): Promise<number> => lanes[calls++ % threads].call(argument);
    return { call: call as Pool["call"], close: () => Promise.all(lanes.map(({ close }) => close())) };
  };
}
