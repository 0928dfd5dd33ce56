// These programs make one small call after another.

import { inLanes } from "../contenders/contender.js";
import type { Driver } from "./driver.js";

const MOVED_BYTES = 64 * 1024;
const SHARED_BYTES = 1024 * 1024;

export function plainCalls(): Driver {
  return { run: (pool, count) => inLanes(count, 1, (mark) => pool.call("echo", mark)) };
}

export function coldStart(): Driver {
  return {
    async run(pool) {
      const checksum = await pool.call("echo", 1);
      // This clock starts when the process does.
      return { checksum, cost: performance.now() * 1e6 };
    },
  };
}

export function moved(): Driver {
  return {
    run: (pool, count) =>
      inLanes(count, 1, async (mark) => {
        const buffer = new ArrayBuffer(MOVED_BYTES);
        new Int32Array(buffer)[0] = mark;
        const answer = await pool.call("stamp", buffer, [buffer]);
        if (buffer.byteLength > 0) throw new Error("the buffer was copied, and not moved");
        return answer;
      }),
  };
}

export function shared(): Driver {
  const words = new Int32Array(new SharedArrayBuffer(SHARED_BYTES));
  return {
    run: (pool, count) =>
      inLanes(count, 1, async (mark) => {
        words[0] = mark;
        const answer = await pool.call("stamp", words.buffer);
        if (words[words.length - 1] !== answer) throw new Error("the buffer was copied, and not shared");
        return answer;
      }),
  };
}
