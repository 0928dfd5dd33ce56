// This is a thread of the bare ring. It plays all the parts of a message at once, and answers with their checksum.

import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { total } from "../contenders/contender.js";
import { Ring } from "./ring.js";
import { type Part, ROLES } from "./ring-roles.js";

const parent = parentPort as MessagePort;
const ring = new Ring(workerData);

parent.on("message", async (parts: Part[]) => {
  const { checksum } = await total(parts.map(({ role, share }) => ROLES[role](ring, share)));
  parent.postMessage(checksum);
});
