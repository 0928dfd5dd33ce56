// The concurrent prime sieve: a chain of fibers, each of which drops the multiples of one prime.

import { Channel, nursery } from "millrace";

async function count(output) {
  for (let n = 2; ; n++) await output.send(n);
}

async function filter(input, output, prime) {
  for await (const n of input) if (n % prime !== 0) await output.send(n);
}

const primes = [];
await nursery(async (n) => {
  let numbers = new Channel();
  n.spawn(count, numbers);
  while (primes.length < 100) {
    const prime = await numbers.receive();
    primes.push(prime);
    const rest = new Channel();
    n.spawn(filter, numbers, rest, prime);
    numbers = rest;
  }
  n.cancel(); // Ends all 101 fibers.
});
console.log(primes.join(" "));
