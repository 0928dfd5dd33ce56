// This program is an HTTP server that hands each request's work to a pool. Its clients share its event loop, so a
// pool that holds up the main thread holds up both.

import { once } from "node:events";
import { Agent, createServer, get } from "node:http";
import type { AddressInfo } from "node:net";
import { inLanes } from "../contenders/contender.js";
import { EFFORTS } from "../plan/programs.js";
import type { Driver } from "./driver.js";
import type { Pool } from "./pools.js";

const HOST = "127.0.0.1";
const CLIENTS = 4;

export async function server(): Promise<Driver> {
  let serving: Pool;
  const listener = createServer(async (_request, response) => {
    response.end(`${await serving.call("compute", EFFORTS.server())}`);
  });
  await once(listener.listen(0, HOST), "listening");
  const { port } = listener.address() as AddressInfo;
  const agent = new Agent({ keepAlive: true });

  function request(mark: number): Promise<number> {
    return new Promise((resolve, reject) => {
      get({ host: HOST, port, agent }, (response) => {
        let body = "";
        response
          .on("data", (chunk) => {
            body += chunk;
          })
          .on("end", () => resolve(Math.imul(Number(body), mark)))
          .on("error", reject);
      }).on("error", reject);
    });
  }

  return {
    run(pool, count) {
      serving = pool;
      return inLanes(count, CLIENTS, request);
    },
    close() {
      agent.destroy();
      listener.close();
    },
  };
}
