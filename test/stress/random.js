// The choices of the stress test, and the errors that those may lead to.

export function randomFrom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

const EXPECTED = ["TimeoutError", "ClosedError", "CanceledError", "WorkerDiedError", "LimitError"];

export function tolerate(error) {
  if (!EXPECTED.includes(error.name)) throw error;
}
