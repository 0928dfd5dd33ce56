import { spawn } from "node:child_process";
import { once } from "node:events";
import { node, outputOf, QUIET } from "./tools.js";

/** Runs a server until `body`, which gets the first loopback URL that it prints, has ended. */
export async function withServer([command, ...args], cwd, body, env = {}) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...QUIET, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const closed = once(child, "close");
  let output = "";
  try {
    const url = await new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream.setEncoding("utf8").on("data", (text) => {
          output += text;
          const found = /(http:\/\/127\.0\.0\.1:\d+)(\/\S*)?(?=\s)/.exec(output);
          if (found) resolve(found[1] + (found[2] ?? "/"));
        });
      }
      closed.then(() => reject(new Error(`the server ended\n${output}`)), reject);
    });
    return await body(url);
  } catch (error) {
    error.message += `\nThe server printed:\n${output.slice(-2000)}`;
    throw error;
  } finally {
    child.kill();
    await closed;
  }
}

/** Runs whichever version the project has. */
const vite = () => [node(24), "node_modules/vite/bin/vite.js"];

/** `command` is "dev" or "preview". */
export function withVite(command, folder, body) {
  return withServer([...vite(), command, "--host", "127.0.0.1", "--port", "0"], folder, body);
}

export function viteBuild(folder, ...args) {
  return outputOf([...vite(), "build", ...args], { cwd: folder, deadline: 60_000 });
}
