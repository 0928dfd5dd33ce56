// The entrants of a case take turns, so that a change in the machine's mood falls on them all.

import { PROGRAMS } from "../plan/programs.js";
import type { Case, Entrant } from "../plan/work.js";
import type { Line, Result } from "../report/report.js";
import { withFiles } from "./files.js";
import type { Runner } from "./runner.js";
import { type Sample, type Size, sample } from "./sample.js";
import { judge, summarise } from "./summary.js";

export interface Turns extends Size {
  runs: number;
  /** Says why this entrant cannot run here, if it cannot. */
  obstacle(entrant: Entrant): string | undefined;
  start(entrant: Entrant): Runner | Promise<Runner>;
  onTurn(entrant: Entrant, round: number): void;
}

async function takeTurn(entrant: Entrant, turns: Turns): Promise<Sample> {
  const runner = await withFiles(entrant, turns.start);
  try {
    return await sample(runner, entrant.work, turns);
  } finally {
    await runner.close();
  }
}

export async function measure({ name, title, unit, entrants, goals }: Case, turns: Turns): Promise<Result> {
  const lines = entrants.map((entrant): Line => ({ ...entrant, missing: turns.obstacle(entrant) }));
  const samples = lines.map((): Sample[] => []);
  const isRunning = (line: Line): boolean => line.missing === undefined && line.error === undefined;
  // A peak of memory hardly varies, and its run is long.
  const runs = entrants[0].work.gauge === "peak" ? 1 : turns.runs;
  for (let round = 0; round < runs; round++) {
    for (let turn = 0; turn < lines.length; turn++) {
      const index = (round + turn) % lines.length;
      if (!isRunning(lines[index])) continue;
      turns.onTurn(entrants[index], round);
      try {
        samples[index].push(await takeTurn(entrants[index], turns));
      } catch (error) {
        lines[index].error = (error as Error).message;
      }
    }
  }
  lines.forEach((line, index) => {
    const { program, gauge } = line.work;
    if (isRunning(line)) line.figures = summarise(samples[index], program ? PROGRAMS[program].gauge : gauge);
  });
  return { name, title, unit, contenders: lines, targets: goals.map((goal) => judge(goal, lines)) };
}
