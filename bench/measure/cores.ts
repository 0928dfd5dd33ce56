// This file confines a process to some of the cores, with Linux's taskset.

import { spawnSync } from "node:child_process";
import { availableParallelism } from "node:os";

let allowed: number[] | undefined;

/** Returns the numbers of the cores that this process may use, or none where there is no taskset. */
function allowedCores(): number[] {
  allowed ??= (
    /[\d,-]+$/.exec(
      spawnSync("taskset", ["-cp", `${process.pid}`])
        .stdout?.toString()
        .trim() ?? "",
    ) ?? []
  )
    .flatMap((list) => list.split(","))
    .flatMap((range) => {
      const [first, last = first] = range.split("-").map(Number);
      return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
    });
  return allowed;
}

/**
 * Says why a process cannot be given exactly this many cores, if it cannot. One that is `running` keeps those it has.
 */
export function obstacleTo(cores: number | undefined, running: boolean): string | undefined {
  if (cores === undefined || cores === availableParallelism()) return undefined;
  if (cores > availableParallelism()) return `needs ${cores} cores`;
  if (running) return `start node under taskset -c 0-${cores - 1}`;
  return allowedCores().length >= cores ? undefined : "needs taskset";
}

export function confined(command: string[], cores: number | undefined): string[] {
  if (cores === undefined || cores === availableParallelism()) return command;
  return ["taskset", "-c", allowedCores().slice(0, cores).join(","), ...command];
}
