import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { expose } from "comlink";
import { endpointOf } from "./comlink-endpoint.js";
import { jobOf } from "./jobs.js";
import { payloadOf } from "./payloads.js";

const call = workerData.kind === "stream" ? payloadOf(workerData.payload).read : jobOf(workerData);

expose(call, endpointOf(parentPort as MessagePort));
