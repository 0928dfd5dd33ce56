// This file runs other processes beside a contender, for the work that asks for a machine that is not quiet.

import { type ChildProcess, spawn } from "node:child_process";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import type { Work } from "../plan/work.js";

const NEIGHBOUR = fileURLToPath(new URL("./neighbour.js", import.meta.url));

/** A neighbour that comes and goes rests for as long as it works. */
const REST_MS = 20;

interface Neighbour {
  child: ChildProcess;
  ready: Promise<unknown>;
  ended: Promise<unknown>;
}

function start(restMs: number): Neighbour {
  const child = spawn(process.execPath, [NEIGHBOUR, `${restMs}`], { stdio: ["pipe", "pipe", "ignore"] });
  const ended = new Promise((resolve) => child.on("close", resolve).on("error", resolve));
  return { child, ended, ready: Promise.race([ended, new Promise((resolve) => child.stdout.once("data", resolve))]) };
}

/**
 * Does `action` once the neighbours are at work, and settles when they have ended. `action` is given their process ids.
 */
export async function beside<T>(kind: Work["neighbours"], action: (ids: number[]) => Promise<T>): Promise<T> {
  if (kind === undefined) return action([]);
  const neighbours =
    kind === "busy" ? Array.from({ length: availableParallelism() }, () => start(0)) : [start(REST_MS)];
  try {
    await Promise.all(neighbours.map(({ ready }) => ready));
    const result = await action(neighbours.flatMap(({ child }) => child.pid ?? []));
    // Figures from a quieter machine than the row names would flatter every contender.
    if (neighbours.some(({ child }) => child.exitCode !== null || child.signalCode !== null)) {
      throw new Error("a neighbour process ended before the run did");
    }
    return result;
  } finally {
    for (const { child } of neighbours) child.kill("SIGKILL");
    await Promise.all(neighbours.map(({ ended }) => ended));
  }
}
