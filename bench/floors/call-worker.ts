// This is the thread of a bare call.

import { workerData } from "node:worker_threads";
import type { CallSetup } from "./call.js";
import { Slot } from "./slot.js";

const { buffer, module, job }: CallSetup = workerData;
const [there, back] = [new Slot(buffer, 0), new Slot(buffer, 1)];
const run: (argument: number) => number = (await import(module))[job];

// A pending `Atomics.waitAsync` does not keep a thread alive, so a timer has to.
setInterval(() => {}, 2 ** 30);

for (;;) back.put(run(await there.take()));
