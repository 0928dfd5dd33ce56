import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../../", import.meta.url));

/** Runs a command to its end. Rejects, with what it printed, if it is still running at the deadline. */
export function run(command, args, { deadline = 20_000, cwd = root, env } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
    const output = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) {
      child[name].setEncoding("utf8").on("data", (text) => {
        output[name] += text;
      });
    }
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      reject(new Error(`still running after ${deadline} ms\n${output.stdout}${output.stderr}`));
    }, deadline);
    child.on("error", reject).on("close", (code) => {
      clearTimeout(timer);
      resolve({ code, ...output });
    });
  });
}

/**
 * Runs `main` as the whole of a fresh Node program, with the package's exports as globals and `args` as its
 * arguments. What it returns comes back as `result`, through JSON.
 */
export async function program(main, { args = [], flags = [], ...options } = {}) {
  const source = `Object.assign(globalThis, await import("millrace"));
    const result = await (${main})(...${JSON.stringify(args)});
    if (result !== undefined) console.log("result:" + JSON.stringify(result));`;
  const ended = await run(process.execPath, [...flags, "--input-type=module", "-e", source], options);
  const line = /^result:(.*)$/m.exec(ended.stdout);
  return { ...ended, result: line ? JSON.parse(line[1]) : undefined };
}

/** As `program`, for one that must end by itself with code 0. Gives its result. */
export async function resultOf(main, options) {
  const { code, stdout, stderr, result } = await program(main, options);
  if (code !== 0) throw new Error(`exit code ${code}\n${stdout}${stderr}`);
  return result;
}
