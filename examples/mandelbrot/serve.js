// Serves the demo on this machine only: node examples/mandelbrot/serve.js [port]

import { readFile } from "node:fs/promises";
import { createServer } from "node:http";

const FILES = new Map([
  ["/", "index.html"],
  ["/millrace.js", "../../dist/browser.js"],
  ...["main.js", "plot.js", "tiles.js"].map((name) => [`/${name}`, name]),
]);

const [port = "8080"] = process.argv.slice(2);
if (!/^\d+$/.test(port) || Number(port) > 65535) {
  console.error(`The port must be a whole number up to 65535, but got ${JSON.stringify(port)}.`);
  process.exit(2);
}

const server = createServer(async (request, response) => {
  const file = FILES.get(request.url.split("?")[0]);
  const body = file && (await readFile(new URL(file, import.meta.url)).catch(() => undefined));
  if (body === undefined) return response.writeHead(404).end(file ? 'Run "npm run build" first.' : "Not found.");
  response.writeHead(200, {
    "Content-Type": file.endsWith(".html") ? "text/html; charset=utf-8" : "text/javascript; charset=utf-8",
    // A page gets shared memory only with these two.
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Embedder-Policy": "require-corp",
  });
  response.end(body);
});

server.on("error", (error) => {
  console.error(`Cannot listen on port ${port} (${error.code}). Name another, as in "npm run demo -- 8081".`);
  process.exit(1);
});
server.listen(Number(port), "127.0.0.1", () => console.log(`Open http://127.0.0.1:${server.address().port}/`));
