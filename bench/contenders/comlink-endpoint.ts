// This is Comlink's adapter for Node, whose declarations do not describe its CommonJS build.

import { createRequire } from "node:module";
import type { MessagePort, Worker } from "node:worker_threads";
import type { Endpoint } from "comlink";

export const endpointOf: (port: MessagePort | Worker) => Endpoint = createRequire(import.meta.url)(
  "comlink/dist/umd/node-adapter.js",
);
