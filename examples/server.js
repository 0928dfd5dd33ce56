// An HTTP server that does each request's CPU work in a nursery, and cancels that when the client leaves.
//
//   node examples/server.js [port]
//   curl "http://127.0.0.1:PORT/?below=1000000"     the longest Collatz chain that starts below a million

import { createServer } from "node:http";
import { collect, Parallel } from "millrace";

const workers = new Parallel("requests");

function longestChain(n, first, step, below) {
  let best = { start: 1, length: 1 };
  for (let start = first; start < below && !n.canceled; start += step) {
    let length = 1;
    for (let value = start; value > 1; length++) value = value % 2 === 0 ? value / 2 : 3 * value + 1;
    if (length > best.length) best = { start, length };
  }
  return best;
}

const server = createServer(async (request, response) => {
  const below = Number(new URLSearchParams(request.url.split("?")[1]).get("below"));
  if (!Number.isSafeInteger(below) || below < 2) {
    response.writeHead(400).end("Give a whole number of 2 or more, as in /?below=1000000\n");
    return;
  }
  const left = new AbortController();
  response.on("close", () => left.abort());
  console.log(`started ${below}`);
  try {
    const parts = await collect({ context: workers, signal: left.signal }, (n) => {
      for (let first = 1; first <= workers.capacity; first++) n.spawn(longestChain, n, first, workers.capacity, below);
    });
    response.end(`${JSON.stringify(parts.sort((a, b) => b.length - a.length || a.start - b.start)[0])}\n`);
  } catch (error) {
    if (left.signal.aborted) console.log(`cancelled ${below}`);
    else response.writeHead(500).end(`${error.name}\n`);
  }
});

server.listen(Number(process.argv[2] ?? 0), "127.0.0.1", () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}/`);
});
