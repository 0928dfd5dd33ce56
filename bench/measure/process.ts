// This file runs a contender in a fresh process of its own.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Entrant } from "../plan/work.js";
import { confined } from "./cores.js";
import type { Runner } from "./runner.js";

const CHILD = fileURLToPath(new URL("./child.js", import.meta.url));

export interface Launch {
  goProgram?: string;
  /** A run that takes longer is taken to hang. */
  timeoutMs: number;
}

export function runnerApart(entrant: Entrant, { goProgram, timeoutMs }: Launch): Runner {
  const program =
    entrant.contender === "Go"
      ? [goProgram as string, JSON.stringify(entrant.work)]
      : [process.execPath, CHILD, JSON.stringify(entrant)];
  const [command, ...args] = confined(program, entrant.work.cores);
  const child = spawn(command, args);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const kill = (): boolean => child.kill("SIGKILL");
  process.on("exit", kill);

  let complaint = "";
  child.stderr.setEncoding("utf8").on("data", (text) => {
    complaint += text;
  });
  // A write fails only if the process has ended, and that is reported below.
  child.stdin.on("error", () => {});
  const ended = new Promise<string>((resolve) => {
    child.on("error", (error) => resolve(error.message));
    child.on("close", (code, signal) => resolve(complaint.trim().split("\n")[0] || `ended with ${signal ?? code}`));
  });

  return {
    async run(count) {
      const timer = setTimeout(() => {
        complaint = `no answer in ${timeoutMs / 1000} s, for a count of ${count}`;
        kill();
      }, timeoutMs);
      child.stdin.write(`${count}\n`);
      const line = await lines.next();
      clearTimeout(timer);
      if (line.done) throw new Error(await ended);
      return JSON.parse(line.value);
    },
    async close() {
      kill();
      await ended;
      process.off("exit", kill);
    },
  };
}
