// Starts a NATS broker and two servers on this machine, and shows tasks spreading over them. It needs nats-server on
// the PATH, or named in NATS_SERVER. In production, each of the three processes would have a machine of its own.
//
//   node examples/cluster.js

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tasks } from "millrace";
import { connect } from "millrace/nats";

const JOBS = new URL("./cluster-jobs.js", import.meta.url);
const MILLRACE = fileURLToPath(new URL("./dist/cli.js", import.meta.resolve("millrace/package.json")));
const RANGES = 50;
const RANGE = 100_000;

const jobs = tasks(JOBS);
const store = mkdtempSync(join(tmpdir(), "millrace-example-"));
const children = [];

/** Starts a process, and resolves with the match once its output says that it is ready. */
function start(command, args, ready, env) {
  const child = spawn(command, args, { env: { ...process.env, ...env } });
  children.unshift(child);
  return new Promise((resolve, reject) => {
    let output = "";
    const read = (text) => {
      output += text;
      if (ready.test(output)) resolve(ready.exec(output));
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", () => reject(new Error(`${command} could not be started. Is it installed, and on the PATH?`)));
    child.on("close", () => reject(new Error(`${command} has ended:\n${output}`)));
  });
}

try {
  const flags = ["-js", "-sd", store, "-a", "127.0.0.1", "-p", "-1"];
  const [, address] = await start(process.env.NATS_SERVER ?? "nats-server", flags, /connections on (\S+).*is ready/s);
  const serve = [MILLRACE, "serve", "--nats", address, "--context", "primes", "--threads", "1", JOBS.href];
  const counts = { A: 0, B: 0 };
  await Promise.all(
    Object.keys(counts).map((name) => start(process.execPath, serve, /serving/, { SERVER_NAME: name })),
  );

  const cluster = await connect({ servers: address });
  const context = await cluster.context("primes");
  const ranges = Array.from({ length: RANGES }, (_, index) => ({ from: index * RANGE, to: (index + 1) * RANGE }));
  let total = 0;
  for await (const { primes, server } of context.mapStream(ranges, jobs.countPrimes)) {
    process.stdout.write(server);
    counts[server]++;
    total += primes;
  }
  await cluster.close();

  console.log();
  for (const [name, count] of Object.entries(counts)) console.log(`server ${name} ran ${count} tasks`);
  console.log(`${total} primes below ${RANGES * RANGE}`);
} finally {
  for (const child of children) if (child.kill()) await once(child, "close");
  rmSync(store, { recursive: true, force: true });
}
