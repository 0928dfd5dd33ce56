import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { expose } from "comlink";
import { endpointOf } from "./comlink-endpoint.js";
import { jobOf, Tally } from "./jobs.js";
import { payloadOf } from "./payloads.js";

const call = workerData.kind === "stream" ? payloadOf(workerData.payload).read : jobOf(workerData);

expose(workerData.kind === "actor" ? new Tally() : call, endpointOf(parentPort as MessagePort));
