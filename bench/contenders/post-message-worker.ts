// This is a plain worker. A number is a task, answered in order; anything else assigns it a role.

import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { jobOf } from "./jobs.js";
import { type Assignment, ROLES } from "./post-message-roles.js";

const parent = parentPort as MessagePort;
const job = jobOf(workerData);

async function play({ role, ports, share, reply }: Assignment): Promise<void> {
  reply.postMessage(await ROLES[role](workerData, ports, share));
}

parent.on("message", (message: number | Assignment) => {
  if (typeof message === "number") parent.postMessage(job(message));
  else play(message);
});
