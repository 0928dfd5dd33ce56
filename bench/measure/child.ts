// This is the process of a JavaScript contender. Each line of its input is a count, answered by a `Reading` in JSON.

import { createInterface } from "node:readline";
import { runnerHere } from "./runner.js";

function fail(error: unknown): never {
  console.error(String(error));
  process.exit(1);
}

process.on("uncaughtException", fail);

const runner = await runnerHere(JSON.parse(process.argv[2]));

createInterface({ input: process.stdin })
  .on("line", (count) => runner.run(Number(count)).then((reading) => console.log(JSON.stringify(reading)), fail))
  // This also ends a run whose parent has died.
  .on("close", () => process.exit());
