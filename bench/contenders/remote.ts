// These contenders send tasks through a NATS broker to servers in processes of their own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import type { ContenderName, Work } from "../plan/work.js";
import { inLanes, type Prepare, type RemoteCaller } from "./contender.js";
import type * as Jobs from "./jobs.js";

export const CONTEXT = "bench";

async function millraceCaller(servers: string, { kind, rounds = 1 }: Work): Promise<RemoteCaller> {
  const [{ tasks }, { connect }] = await Promise.all([import("millrace"), import("millrace/nats")]);
  const jobs = tasks<typeof Jobs>(new URL("./jobs.js", import.meta.url));
  const cluster = await connect({ servers });
  const context = await cluster.context(CONTEXT);
  const call = (mark: number): Promise<number> =>
    kind === "cpu" ? context.spawn(jobs.crunchMany, mark, rounds) : context.spawn(jobs.echo, mark);
  return { call, close: () => cluster.close() };
}

/** Starts the broker and the servers, and resolves with the broker's address once all are ready. */
async function startKeeper(contender: ContenderName, { servers }: Work) {
  const file = fileURLToPath(new URL("./remote-keeper.js", import.meta.url));
  const keeper = spawn(process.execPath, [file, contender, `${servers}`], { stdio: ["pipe", "pipe", "inherit"] });
  const ended = once(keeper, "close");
  const [address] = await Promise.race([once(keeper.stdout.setEncoding("utf8"), "data"), ended]);
  if (typeof address !== "string") throw new Error("the broker or a server did not start");
  return { address: address.trim(), stop: () => Promise.all([keeper.stdin.end(), ended]) };
}

export function loadRemote(contender: ContenderName): Prepare {
  return (work) => {
    const started = startKeeper(contender, work).then(async (keeper) => {
      const open = contender === "millrace" ? millraceCaller : (await import("./jetstream.js")).jetStreamCaller;
      return { keeper, caller: await open(keeper.address, work) };
    });
    return {
      run: async (count) => inLanes(count, work.inFlight, (await started).caller.call),
      async close() {
        const { keeper, caller } = await started;
        await caller.close();
        await keeper.stop();
      },
    };
  };
}
