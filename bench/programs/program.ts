// This file joins a program's driver to a pool, which makes a contender.

import type { Prepare } from "../contenders/contender.js";
import { PROGRAMS, type ProgramName, workloadOf } from "../plan/programs.js";
import type { ContenderName } from "../plan/work.js";
import type { Driver } from "./driver.js";
import { JOBS, loadPool } from "./pools.js";

/** Imports this one driver, so that the others add nothing to the time of a launch or to the resident size. */
export async function loadDriver(program: ProgramName): Promise<Driver> {
  const name = workloadOf(program);
  switch (name) {
    case "server":
      return (await import("./server.js")).server();
    case "behind-long":
      return (await import("./computing.js")).behindLong();
    case "uneven":
    case "memory":
      return (await import("./computing.js"))[name]();
    case "busy-machine":
    case "first-200":
      return (await import("./calls.js")).plainCalls();
    case "cold-start":
      return (await import("./calls.js")).coldStart();
    case "moved":
    case "shared":
      return (await import("./calls.js"))[name]();
    default:
      return (await import("./echoes.js")).echoes(name);
  }
}

export async function loadProgram(name: ProgramName, contender: ContenderName): Promise<Prepare> {
  const driver = await loadDriver(name);
  const { bareJob, fibersPerThread } = PROGRAMS[name];
  const open =
    contender === "bare call" && bareJob
      ? (await import("../floors/bare-pool.js")).barePool(JOBS, bareJob)
      : await loadPool(contender);
  return ({ threads }) => {
    const pool = open(threads, fibersPerThread);
    return {
      run: (count) => driver.run(pool, count),
      verify: driver.verify,
      close() {
        driver.close?.();
        return pool.close();
      },
    };
  };
}
