// An HTTP service that looks users up in one large table on all cores, and takes new rules while it runs.
//
//   node examples/lookup.js [port]
//   curl http://127.0.0.1:PORT/user7              200, with the record and its score
//   curl http://127.0.0.1:PORT/nobody             404
//   curl -X POST http://127.0.0.1:PORT/reload     200 once every thread has the rules of the file, or 422 for a bad file
//
// The environment may set THREADS, USERS (how many to make up) and RULES (a file like lookup-rules.json).

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { availableParallelism } from "node:os";
import { Parallel, SharedMap, SharedValue, tasks } from "millrace";

const THREADS = Number(process.env.THREADS ?? availableParallelism());
const USERS = Number(process.env.USERS ?? 1_000_000);
const RULES = process.env.RULES ?? new URL("./lookup-rules.json", import.meta.url);

/** This stands in for a database. The table takes the records one by one, so no thread ever holds them all. */
function* readUsers() {
  for (let id = 0; id < USERS; id++) yield [`user${id}`, { id, email: `user${id}@example.${id % 2 ? "org" : "com"}` }];
}

/** The file is small, and reading it at once keeps two reloads from passing each other. */
function readRules() {
  return JSON.parse(readFileSync(RULES, "utf8")).map(({ pattern, points }) => {
    if (typeof pattern !== "string" || !Number.isFinite(points)) throw new Error("a rule needs a pattern and points");
    return { pattern: new RegExp(pattern), points };
  });
}

const jobs = tasks(new URL("./lookup-jobs.js", import.meta.url));
const pool = new Parallel("lookup", { min: THREADS, max: THREADS });
const rules = new SharedValue(readRules());
const users = SharedMap.from(readUsers());

function reload() {
  try {
    rules.set(readRules());
    return [200, { version: rules.version }];
  } catch (error) {
    console.log(`kept the old rules: ${error.message}`);
    return [422, { error: error.message }];
  }
}

/** Gives the status and the body of the answer. */
async function answer({ method, url }) {
  if (method === "POST" && url === "/reload") return reload();
  try {
    const user = await pool.spawn(jobs.lookUp, users, rules, url.slice(1));
    return user === undefined ? [404, { error: "no such user" }] : [200, user];
  } catch (error) {
    console.log(error.stack);
    return [500, { error: "internal error" }];
  }
}

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request);
  response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
});

server.listen(Number(process.argv[2] ?? 0), "127.0.0.1", () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}/ with ${users.size} users`);
});
