// This file finds the NATS broker that the remote rows start.

import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { promisify } from "node:util";

/** Debian puts it in a folder that is not on every user's PATH. */
export const NATS_SERVER: string =
  process.env.NATS_SERVER ?? ["/usr/sbin/nats-server"].find(existsSync) ?? "nats-server";

export async function brokerVersion(): Promise<string> {
  try {
    return (await promisify(execFile)(NATS_SERVER, ["--version"])).stdout.trim().replace(/^.*v(?=\d)/, "");
  } catch {
    throw new Error("not installed (no nats-server on the PATH)");
  }
}
