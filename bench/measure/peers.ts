// This file finds out which peers this machine has.

import { execFile } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { type ContenderName, type Entrant, isFloor } from "../plan/work.js";
import { brokerVersion } from "./broker.js";

export interface Peers {
  versions: Record<string, string>;
  /** For each peer that cannot run, this says why. */
  missing: Record<string, string>;
  goProgram?: string;
}

function packageVersion(name: string): string {
  const manifest = (createRequire(import.meta.url).resolve.paths(name) ?? [])
    .filter((folder) => folder.endsWith("node_modules"))
    .map((folder) => join(folder, name, "package.json"))
    .find((file) => existsSync(file));
  if (manifest === undefined) throw new Error(`not installed (npm install ${name})`);
  return JSON.parse(readFileSync(manifest, "utf8")).version;
}

async function go(...args: string[]): Promise<string> {
  try {
    const cwd = fileURLToPath(new URL("../go", import.meta.url));
    return (await promisify(execFile)("go", args, { cwd, env: { ...process.env, GOWORK: "off" } })).stdout.trim();
  } catch (error) {
    const { code, stderr } = error as { code: unknown; stderr: string };
    if (code === "ENOENT") throw new Error("not installed (no go on the PATH)");
    throw new Error(`needs Go 1.18 or later, and go ${args[0]} said: ${stderr.trim().split("\n").at(-1)}`);
  }
}

async function buildGo(peers: Peers): Promise<string> {
  const version = await go("env", "GOVERSION");
  const folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  peers.goProgram = join(folder, process.platform === "win32" ? "peer.exe" : "peer");
  await go("build", "-buildvcs=false", "-o", peers.goProgram, ".");
  return version.replace(/^go/, "");
}

function jetStreamVersion(): Promise<string> {
  for (const client of ["transport-node", "jetstream", "obj"]) packageVersion(`@nats-io/${client}`);
  return brokerVersion();
}

/** Returns what must be installed for an entrant to run. millrace too needs JetStream for remote work. */
export function peerOf({ contender, work }: Entrant): ContenderName {
  return work.servers === undefined ? contender : "JetStream";
}

export async function findPeers(wanted: ContenderName[]): Promise<Peers> {
  const peers: Peers = { versions: {}, missing: {} };
  for (const name of new Set(wanted)) {
    if (name === "millrace" || name === "Node" || name === "postMessage" || isFloor(name)) continue;
    try {
      if (name === "JetStream") peers.versions[name] = await jetStreamVersion();
      else peers.versions[name] = name === "Go" ? await buildGo(peers) : packageVersion(name.toLowerCase());
    } catch (error) {
      peers.missing[name] = (error as Error).message;
    }
  }
  return peers;
}
