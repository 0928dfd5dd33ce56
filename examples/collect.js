// Counts the primes below a million in eight parts, in parallel. The results come in the order of the spawns.

import { collect } from "millrace";

function countPrimes(from, to) {
  let count = 0;
  for (let n = Math.max(from, 2); n < to; n++) {
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return count;
}

const counts = await collect({ check: Number.isInteger }, (n) => {
  for (let from = 0; from < 1_000_000; from += 125_000) n.spawn(countPrimes, from, from + 125_000);
});
console.log(`${counts.join(" + ")} = ${counts.reduce((a, b) => a + b)}`); // … = 78498
