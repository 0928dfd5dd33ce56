// Each request carries the channel for its reply. A caller that has waited long enough walks away, and the server
// never notices, since the reply channel has room.

import { after, Channel, Concurrent, select, sleep } from "millrace";

async function serve(requests) {
  for await (const { n, delay, reply } of requests) {
    await sleep(delay);
    await reply.send(n * n);
  }
}

const requests = new Channel();
const server = new Concurrent("server");
server.spawn(serve, requests);

async function square(n, delay, patience) {
  const reply = new Channel(1);
  await requests.send({ n, delay, reply });
  const got = await select({ reply, late: after(patience) });
  return got.key === "reply" ? got.value : "timed out";
}

console.log(await square(12, 0, 10_000)); // 144
console.log(await square(13, 500, 10)); // timed out
requests.close();
