import type { WorkerScript } from "../../shared/host/threads.js";

/** Each of millrace's own threads is started with this. */
export interface BootData {
  buffer: SharedArrayBuffer;
  /** The thread's slot has been claimed for it already. */
  thread: number;
  /** Only the supervisor gets this, and starts the pool threads from it. */
  script?: WorkerScript;
}
