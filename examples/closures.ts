// Run with: node --import millrace/register examples/closures.ts

import { Atomic, Channel, Parallel, WaitGroup } from "millrace";

const consumers = new Parallel("consumers", 8);
const numbers = new Channel<number>(64);
const running = new WaitGroup(32);
const total = new Atomic(0);

for (let i = 0; i < 32; i++) {
  consumers.spawn(async () => {
    try {
      for await (const n of numbers) total.add(n);
    } finally {
      running.done();
    }
  });
}

for (let i = 0; i < 1024; i++) await numbers.send(i);
numbers.close();
await running.wait();
console.log(total.get()); // 523776, and the process ends by itself
