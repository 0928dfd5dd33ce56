// Fan-out, fan-in and back-pressure: one producer, four hashers, one consumer. The channels are small, so a slow
// stage holds back those before it, and memory stays flat however long the input is.

import { Channel, nursery, Parallel } from "millrace";

async function produce(lines, count) {
  for (let i = 0; i < count; i++) await lines.send(`line ${i}`);
  lines.close();
}

async function hash(lines, digests) {
  const { createHash } = await import("node:crypto");
  for await (const line of lines) await digests.send({ line, digest: createHash("sha256").update(line).digest("hex") });
}

const lines = new Channel(16);
const digests = new Channel(16);

await nursery({ context: new Parallel("pipeline", 4) }, async (n) => {
  n.spawn(produce, lines, 10_000);
  const hashers = Array.from({ length: 4 }, () => n.spawn(hash, lines, digests));
  Promise.allSettled(hashers).then(() => digests.close());

  let count = 0;
  let lowest;
  for await (const item of digests) {
    count++;
    if (lowest === undefined || item.digest < lowest.digest) lowest = item;
  }
  console.log(`${count} digests; the lowest is ${lowest.digest.slice(0, 8)}, of "${lowest.line}"`);
});
