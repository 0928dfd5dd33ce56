// This is a process that competes for a core. Its argument is how long it rests after each burst, in milliseconds.

const BURST_MS = 20;
const restMs = Number(process.argv[2]);

function burst(): void {
  const end = performance.now() + BURST_MS;
  while (performance.now() < end);
  if (restMs > 0) setTimeout(burst, restMs);
  else setImmediate(burst);
}

// The input closes when the parent ends, however it does, so this process cannot be left behind.
process.stdin.on("close", () => process.exit()).resume();
process.stdout.write("ready\n", burst);
