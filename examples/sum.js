import { Atomic, Channel, Parallel, WaitGroup } from "millrace";

const consumers = new Parallel("consumers", 8);
const numbers = new Channel(64);
const running = new WaitGroup(32);
const total = new Atomic(0);

async function consume(numbers, running, total) {
  try {
    for await (const n of numbers) total.add(n);
  } finally {
    running.done();
  }
}
for (let i = 0; i < 32; i++) consumers.spawn(consume, numbers, running, total);

for (let i = 0; i < 1024; i++) await numbers.send(i);
numbers.close();
await running.wait();
console.log(total.get()); // 523776
