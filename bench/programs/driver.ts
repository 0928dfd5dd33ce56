import type { Outcome } from "../contenders/contender.js";
import type { Pool } from "./pools.js";

/** A driver is the main thread's side of a program. It is the same for every pool. */
export interface Driver {
  run(pool: Pool, count: number): Promise<Outcome>;
  /** Throws if the last run gave a wrong result. It is for checks that are too slow to make under the clock. */
  verify?(): void;
  close?(): void;
}
