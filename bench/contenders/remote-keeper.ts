// This process starts a broker on loopback and a contender's servers, and prints the broker's address. It ends them all
// when its input closes, which also happens if the contender is killed.

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { NATS_SERVER } from "../measure/broker.js";
import { CONTEXT } from "./remote.js";

const [contender, servers] = process.argv.slice(2);
const store = mkdtempSync(join(tmpdir(), "millrace-bench-"));
const children: ChildProcess[] = [];
const pathOf = (file: string): string => fileURLToPath(new URL(file, import.meta.url));

async function stop(): Promise<void> {
  await Promise.all(children.map((child) => child.kill("SIGKILL") && once(child, "close")));
  rmSync(store, { recursive: true, force: true });
  process.exit();
}

/** Starts a process, and resolves once its output matches. */
function start(command: string, args: string[], ready: RegExp): Promise<RegExpExecArray> {
  const child = spawn(command, args).on("close", stop).on("error", stop);
  children.push(child);
  let output = "";
  return new Promise((resolve) => {
    const read = (text: Buffer): void => {
      output += text;
      const match = ready.exec(output);
      if (match !== null) resolve(match);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
  });
}

process.stdin.on("close", stop).resume();
process.on("SIGINT", stop).on("SIGTERM", stop);

const flags = ["-js", "-sd", store, "-a", "127.0.0.1", "-p", "-1"];
const [, address] = await start(NATS_SERVER, flags, /client connections on (\S+).*Server is ready/s);
const serve = [pathOf("../../cli.js"), "serve", "--nats", address, "--context", CONTEXT, "--threads", "1"];
const args = contender === "millrace" ? [...serve, pathOf("./jobs.js")] : [pathOf("./jetstream-server.js"), address];
await Promise.all(Array.from({ length: Number(servers) }, () => start(process.execPath, args, /serving/)));
console.log(address);
