// Real brokers and real `millrace serve` processes, on loopback. All that a test starts ends with `stopAll`.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { NATS_SERVER } from "../../../dist/bench/measure/broker.js";
import { root } from "../../support/child.js";

const running = new Set();
const scratch = mkdtempSync(join(tmpdir(), "millrace-cluster-"));
process.on("exit", () => {
  for (const { child } of running) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});

export const newFolder = () => mkdtempSync(join(scratch, "part-"));

export class Process {
  output = "";

  constructor(command, args, { env, cwd = root } = {}) {
    this.child = spawn(command, args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => {
        this.output += text;
        this.child.emit("output");
      });
    }
    running.add(this);
    /** This resolves with the exit code, or with the signal's name. */
    this.ended = once(this.child, "close")
      .then(([code, signal]) => code ?? signal)
      .finally(() => running.delete(this));
  }

  /** Resolves once the output matches, and rejects if the process ends first. */
  async printed(pattern) {
    let over = false;
    const ended = this.ended.then(() => {
      over = true;
    });
    while (!pattern.test(this.output)) {
      if (over) throw new Error(`it ended without printing ${pattern}\n${this.output}`);
      await Promise.race([once(this.child, "output"), ended]);
    }
    return this;
  }

  kill(signal = "SIGKILL") {
    this.child.kill(signal);
    return this.ended;
  }
}

export async function stopAll() {
  await Promise.all([...running].map((each) => each.kill()));
}

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

class Broker {
  constructor(port, flags, config) {
    this.folder = newFolder();
    this.port = port;
    this.address = `127.0.0.1:${port}`;
    writeFileSync(join(this.folder, "broker.conf"), config);
    this.flags = ["-c", join(this.folder, "broker.conf"), "-a", "127.0.0.1", "-p", `${port}`, ...flags];
  }

  async start() {
    this.process = new Process(NATS_SERVER, this.flags, { cwd: this.folder });
    await this.process.printed(/Server is ready/);
    return this;
  }

  stop(signal) {
    return this.process.kill(signal);
  }

  async restart(signal) {
    await this.stop(signal);
    await this.start();
  }

  /** Returns a function that puts one part of a stream back as it is now: its "msgs", or its consumers, "obs". */
  async snapshot(stream, part) {
    const [folder, copy] = [join(this.folder, "store/jetstream/$G/streams", stream, part), newFolder()];
    await this.stop("SIGTERM");
    cpSync(folder, copy, { recursive: true });
    await this.start();
    return async () => {
      await this.stop("SIGTERM");
      rmSync(folder, { recursive: true });
      cpSync(copy, folder, { recursive: true });
      await this.start();
    };
  }

  /** Starts it again with an empty disk. */
  async wipe() {
    await this.stop();
    rmSync(join(this.folder, "store"), { recursive: true });
    await this.start();
  }
}

export async function startBroker({ jetstream = true, config = "" } = {}) {
  const [port] = await freePorts(1);
  return new Broker(port, jetstream ? ["-js", "-sd", "store"] : [], config).start();
}

/** Starts three brokers as one cluster. Each has its `name`. */
export async function startTrio() {
  const ports = await freePorts(6);
  const routes = ports.slice(3).map((port) => `nats://127.0.0.1:${port}`);
  return Promise.all(
    routes.map((route, index) => {
      const name = `broker-${index}`;
      const flags = ["-js", "-sd", "store", "-n", name, "--cluster_name", "trio", "--cluster", route];
      return Object.assign(new Broker(ports[index], [...flags, "--routes", routes.join()], ""), { name }).start();
    }),
  );
}

export function command(args, options) {
  return new Process(options?.node ?? process.execPath, [join(root, "dist/cli.js"), "serve", ...args], options);
}

export const JOBS = "test/cluster/support/jobs.js";

/** Starts `millrace serve`, and resolves once it serves. */
export function startServer(address, context, { threads = 1, flags = [], modules = [JOBS], ...options } = {}) {
  const args = ["--nats", address, "--context", context, "--threads", `${threads}`, ...flags, ...modules];
  return command(args, options).printed(/serving/);
}

/** Runs `main(cluster, jobs, ...args)` as a program of its own. */
export function startProgram(address, main, ...args) {
  const source = `import { tasks } from "millrace";
    import { connect } from "millrace/nats";
    const cluster = await connect({ servers: ${JSON.stringify(address)} });
    await (${main})(cluster, tasks(${JSON.stringify(join(root, JOBS))}), ...${JSON.stringify(args)});`;
  return new Process(process.execPath, ["--input-type=module", "-e", source]);
}
