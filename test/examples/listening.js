// Runs an example that serves HTTP for a test, and reads its log.

import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { root } from "../support/child.js";

/**
 * Calls `body` with an example that listens, and ends the example afterwards. At the deadline the example is killed,
 * which fails whatever waits for it.
 */
export async function withListening(name, { env, deadline = 25_000 }, body) {
  const child = spawn(process.execPath, [`examples/${name}.js`], {
    cwd: root,
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "inherit"],
    timeout: deadline,
    killSignal: "SIGKILL",
  });
  const ended = once(child, "close");
  const log = [];
  const changes = new EventEmitter();
  let isOver = false;
  createInterface(child.stdout)
    .on("line", (line) => {
      log.push(line);
      changes.emit("change");
    })
    .on("close", () => {
      isOver = true;
      changes.emit("change");
    });

  const linesWith = (text) => log.filter((line) => line.includes(text));
  async function logged(text, times = 1) {
    while (linesWith(text).length < times) {
      if (isOver) throw new Error(`the service ended before it logged "${text}" ${times} times:\n${log.join("\n")}`);
      await once(changes, "change");
    }
    return linesWith(text)[times - 1];
  }

  async function stop() {
    child.kill("SIGTERM");
    return (await ended)[0];
  }

  try {
    const [url] = /http:\S+/.exec(await logged("listening"));
    await body({ url, logged, linesWith, stop });
  } finally {
    child.kill("SIGKILL");
    await ended;
  }
}
