// An HTTP service that searches a text with its clients' regular expressions, and survives those that never end.
//
//   node examples/server.js [port]
//   curl "http://127.0.0.1:PORT/?pattern=warrant"                  200, with the lines that match
//   curl "http://127.0.0.1:PORT/?pattern=("                        422
//   curl "http://127.0.0.1:PORT/?pattern=(.*)*~~&timeout=300"      504, and the thread is replaced
//
// The environment may set THREADS, MAX_QUEUE and TIMEOUT_MS. A request's `timeout` can only lower the time limit.

import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { availableParallelism } from "node:os";
import { LimitError, Parallel, TimeoutError, tasks } from "millrace";
import { log, PatternError, requestId } from "./server-jobs.js";

const THREADS = Number(process.env.THREADS ?? availableParallelism());
const MAX_QUEUE = Number(process.env.MAX_QUEUE ?? 100);
const TIMEOUT_MS = Number(process.env.TIMEOUT_MS ?? 2000);

const jobs = tasks(new URL("./server-jobs.js", import.meta.url));
const pool = new Parallel("search", {
  min: THREADS,
  max: THREADS,
  maxQueue: MAX_QUEUE,
  setup: jobs.loadText,
  // A job that ignores its cancellation loses its thread. It has that thread to itself, so no other job is harmed.
  // An ordinary job ends well within this time, so a client that leaves costs no thread.
  killAfter: 20,
  fibersPerThread: 1,
});
// If the set-up fails, the service ends here, and not at its first request.
await pool.spawn(() => {});

/** Gives the status and the body of the answer. */
async function answer(query, signal) {
  const pattern = query.get("pattern");
  const timeout = Math.min(Number(query.get("timeout") ?? TIMEOUT_MS), TIMEOUT_MS);
  if (pattern === null || !(timeout > 0)) return [400, { error: "ask as in /?pattern=warrant&timeout=300" }];
  try {
    return [200, { lines: await pool.spawn({ timeout, signal }, jobs.search, pattern) }];
  } catch (error) {
    if (signal.aborted) return [499, { error: "the client left" }];
    if (error instanceof PatternError) return [422, { error: error.message }];
    if (error instanceof LimitError) return [503, { error: "too busy" }];
    if (error instanceof TimeoutError) return [504, { error: `no result in ${timeout} ms` }];
    log(error.stack);
    return [500, { error: "internal error" }];
  }
}

async function handle(request, response) {
  const left = new AbortController();
  response.on("close", () => left.abort());
  log(`received ${request.url}`);
  const [status, body] = await answer(new URLSearchParams(request.url.replace(/^[^?]*/, "")), left.signal);
  log(`status ${status}`);
  // While the server drains, a connection that was kept alive would hold it open.
  if (!server.listening) response.setHeader("connection", "close");
  response.writeHead(status, { "content-type": "application/json", "x-request-id": requestId.getStore() });
  response.end(`${JSON.stringify(body)}\n`);
}

const server = createServer((request, response) => requestId.run(randomUUID(), handle, request, response));

process.once("SIGTERM", () => {
  log("draining");
  server.close(() => pool.close().then(() => log("closed")));
  // Every request in flight has its answer by then, so this cuts off only the clients that have stalled.
  setTimeout(() => server.closeAllConnections(), TIMEOUT_MS + 1000).unref();
});

server.listen(Number(process.argv[2] ?? 0), "127.0.0.1", () => {
  log(`listening on http://127.0.0.1:${server.address().port}/`);
});
