// This is the `millrace` command.

import { bench } from "./cli/bench.js";
import { HELP } from "./cli/help.js";
import { parseOptions } from "./cli/options.js";
import { quoted, UsageError } from "./cli/usage-error.js";
import { packageVersion } from "./report/report.js";
import { printable } from "./report/text.js";

async function main([command = "--help", ...words]: string[]): Promise<number> {
  if (command === "--version") {
    console.log(packageVersion());
    return 0;
  }
  if (!["bench", "help", "--help", "-h"].includes(command)) {
    throw new UsageError(`unknown command ${quoted(command)}; there are millrace bench and millrace serve`);
  }
  const options = parseOptions(words);
  if (command === "bench" && !options.help) return bench(options);
  process.stdout.write(HELP);
  return 0;
}

// Leaving through `exit` ends the contender that is running, and removes the Go program.
process.on("SIGINT", () => process.exit(130)).on("SIGTERM", () => process.exit(143));
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit();
});

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(`millrace: ${printable(error.message)}`);
  process.exitCode = 2;
}
