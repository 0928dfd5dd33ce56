// On Node, this is the first code that one of our threads runs. It is a small bundle of its own, for three reasons:
//   1. Node parses a worker's text twice, first only to see whether it is a module. Here the runtime is parsed once.
//   2. A pool thread does not parse the runtime at all, since it gets the code that the supervisor has compiled.
//   3. The supervisor starts the first pool thread before it compiles anything, so that the two start side by side.
//
// head-start.ts has the side of the thread that starts such a worker.

import type { Launch } from "./launch.js";

const { Worker, parentPort, workerData } = process.getBuiltinModule("node:worker_threads");
const launch: Launch = workerData;

function run(): void {
  const { prologue, script, cachedData, firstThread } = launch.code as NonNullable<Launch["code"]>;
  launch.code = undefined;
  if (firstThread !== undefined) {
    try {
      const worker = new Worker(prologue, { eval: true, name: firstThread.name, workerData: {} });
      launch.waiting = { id: firstThread.id, worker };
    } catch {
      // The supervisor tries again in the usual way, and reports the error.
    }
  }
  // A script that is compiled here may not use `import()` without an experimental warning, so it borrows ours.
  launch.importUrl = (url, options) => import(url, options);
  const { Script } = process.getBuiltinModule("node:vm");
  const compiled = new Script(script.source, { filename: "millrace-worker.js", cachedData });
  if (launch.supervises) launch.compiled = compiled;
  compiled.runInThisContext();
}

if (launch.code !== undefined) run();
else {
  // This thread was started ahead of time, and its creator's first message is its launch.
  parentPort?.once("message", (message: Launch) => {
    Object.assign(launch, message);
    run();
  });
}
