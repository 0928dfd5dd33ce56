// These are the tasks of cluster.js. Nothing in them knows that it runs behind a broker.

function isPrime(n) {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}

export function countPrimes({ from, to }) {
  let primes = 0;
  for (let n = from; n < to; n++) if (isPrime(n)) primes++;
  return { primes, server: process.env.SERVER_NAME };
}
