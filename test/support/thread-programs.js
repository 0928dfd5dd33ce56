// These whole programs show that a pool thread behaves as a bare worker would. `npm test` runs them on this Node, and
// the host tests on every runtime. Each is a function, with what it must print, and none awaits at its top level.

/** Leaves writes in flight in each way that a thread can come to its end, and prints the sizes of the files at exit. */
async function leaveWrites(stray) {
  const fs = await import("node:fs");
  const { join } = await import("node:path");
  const folder = fs.mkdtempSync(join((await import("node:os")).tmpdir(), "millrace-"));
  const { gunzipSync } = await import("node:zlib");
  const write = async (file, stray) => {
    const { createWriteStream } = await import("node:fs");
    const { Readable } = await import("node:stream");
    const { createGzip } = await import("node:zlib");
    const { randomBytes } = await import("node:crypto");
    if (stray) setInterval(() => {}, 5);
    const zipped = file.endsWith("gz");
    const parts = zipped ? 2 : 125;
    const source = Readable.from(Array.from({ length: parts }, () => randomBytes(2e6 / parts)));
    (zipped ? source.pipe(createGzip()) : source).pipe(createWriteStream(file));
  };
  const sizeOf = (name) => {
    const bytes = fs.readFileSync(join(folder, name));
    return (name.endsWith("gz") ? gunzipSync(bytes) : bytes).length;
  };
  const sizes = [];
  process.on("exit", () => {
    console.log(...sizes.map(String), String(sizeOf("ended")), String(sizeOf("ended.gz")));
    fs.rmSync(folder, { recursive: true });
  });

  const isolated = new Isolated("isolated", write, join(folder, "isolated.gz"), stray);
  await isolated.close();
  sizes.push(sizeOf("isolated.gz"));

  const context = new Parallel("idle", { max: 1, idleTimeout: 0 });
  await context.spawn(write, join(folder, "idle"), stray);
  while (context.size > 0) await sleep(5);
  sizes.push(sizeOf("idle"));

  // The host lists no job of `crypto`, so only an event loop that runs dry shows that one has ended.
  const writeByPromises = async (file, stray) => {
    const { appendFile } = await import("node:fs/promises");
    const { pbkdf2 } = await import("node:crypto");
    const append = async () => {
      for (let part = 0; part < 20; part++) await appendFile(file, Buffer.alloc(1e5));
    };
    if (!stray) return void pbkdf2("", "", 20_000, 32, "sha256", append);
    setInterval(() => {}, 5);
    const appended = append();
    // Deno does not list all of these requests, so a timer hides them there.
    if ("Deno" in globalThis) await appended;
  };
  await spawn(writeByPromises, join(folder, "ended"), stray);
  await spawn(write, join(folder, "ended.gz"), stray);
}

export const THREAD_PROGRAMS = {
  "finishes the writes that fibers leave in flight, when a context closes, a thread idles out or the program ends": [
    "2000000 2000000 2000000 2000000",
    `() => (${leaveWrites})(false)`,
  ],
  "finishes those writes beside a stray timer, which still does not hold the thread": [
    "2000000 2000000 2000000 2000000",
    `() => (${leaveWrites})(true)`,
  ],
  "finishes a write to a socket, and is not held by the socket after that": [
    "8000000",
    async () => {
      const { createServer } = await import("node:net");
      let received = 0;
      const server = createServer((socket) => {
        socket.on("data", (bytes) => {
          received += bytes.length;
        });
        socket.on("error", () => {}).on("close", () => console.log(String(received)));
        server.close();
      });
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const write = async (port) => void (await import("node:net")).connect(port, "127.0.0.1").write(Buffer.alloc(8e6));
      await new Isolated("writer", write, server.address().port).close();
    },
  ],
  "calls a thread's exit listeners once, after the work of beforeExit listeners, even if the thread is blocked": [
    "more work\nflushed\nflushed",
    async () => {
      const [free, parked] = [new Concurrent("free"), new Channel()];
      await free.spawn(() => void process.on("exit", () => console.log("flushed")));
      const block = (parked) => {
        process.on("exit", () => console.log("flushed"));
        parked.sendSync();
        parked.receiveSync();
      };
      new Isolated("blocked", block, parked);
      await parked.receive();
      process.once("beforeExit", async () => console.log(await free.spawn(() => "more work")));
    },
  ],
  "closes by force without waiting for a thread that is in a system call, and reaps that when it ends": [
    "WorkerDiedError WorkerDiedError CanceledError WorkerDiedError, 1 thread left, 0 steps after",
    async () => {
      const { createServer } = await import("node:net");
      const server = createServer();
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const connected = new Promise((resolve) => server.once("connection", resolve));
      const [pool, other] = [new Concurrent("stuck"), new Concurrent("other")];
      const [ready, steps, inner] = [new WaitGroup(2), new Atomic(), new Channel(1)];
      const name = (error) => error.name;
      const fromAnother = other.spawn(
        (pool, ready) => pool.spawn((ready) => new Promise(() => ready.done()), ready).catch((error) => error.name),
        pool,
        ready,
      );
      const openNursery = (other, ready, inner) =>
        nursery({ context: other }, (n) => {
          const wait = (ready, inner) => {
            ready.done();
            return new Channel().receive().catch((error) => inner.trySend(error.name));
          };
          n.spawn(wait, ready, inner);
          return new Promise(() => {});
        });
      const owned = nursery({ context: pool }, (n) => void n.spawn(openNursery, other, ready, inner)).catch(name);
      await ready.wait();
      // The child lives until its connection is closed, which happens only once all the waits below have ended.
      const block = async (port, steps) => {
        const { execFileSync } = await import("node:child_process");
        execFileSync("bash", ["-c", `read line < /dev/tcp/127.0.0.1/${port} || true`]);
        steps.add(1);
      };
      const blocked = pool.spawn(block, server.address().port, steps).catch(name);
      const socket = await connected;
      await pool.close({ timeout: 0 });
      const names = [await blocked, await fromAnother, await inner.receive(), await owned];
      const left = pool.size;
      socket.destroy();
      server.close();
      while (pool.size > 0) await sleep(5);
      console.log(`${names.join(" ")}, ${left} thread left, ${steps.get()} steps after`);
    },
  ],
  "gives a new thread the environment of that moment, and keeps its changes to itself": [
    "late undefined undefined",
    async () => {
      const { env } = process;
      await spawn(() => void Object.assign(process.env, { MILLRACE_OWN: "own" }));
      env.MILLRACE_LATE = "late";
      const read = () => `${process.env.MILLRACE_LATE} ${process.env.MILLRACE_OWN}`;
      console.log(`${await new Isolated("reader", read).wait()} ${process.env.MILLRACE_OWN}`);
    },
  ],
  "passes fibers' output through a replaced write, and loses none of it at a sudden exit": [
    "direct\n[assigned]\n[defined]\nput back\n[last]",
    async () => {
      const { stdout } = process;
      const { write } = stdout;
      const print = (text) => void process.stdout.write(text);
      const bracket = (chunk) => write.call(stdout, `[${chunk}]\n`);
      await spawn(print, "direct\n");
      stdout.write = bracket;
      await spawn(print, "assigned");
      stdout.write = write;
      await spawn(() => {});
      Object.defineProperty(stdout, "write", { value: bracket });
      await spawn(print, "defined");
      stdout.write = write;
      await spawn(print, "put back\n");
      stdout.write = bracket;
      const printed = new WaitGroup(1);
      spawn((printed) => [process.stdout.write("last"), printed.done()], printed);
      printed.waitSync();
      process.exit(0);
    },
  ],
  "reports a deadlock beside an unref'd worker that has no token": [
    "DeadlockError DeadlockError",
    async () => {
      const start = async () => {
        const { Worker } = await import("node:worker_threads");
        const worker = new Worker("setInterval(() => {}, 1000)", { eval: true });
        await new Promise((resolve) => worker.once("online", resolve));
        worker.unref();
      };
      const stuck = () => new Channel().receive().catch((error) => error.name);
      await start();
      const first = await stuck();
      await spawn(start);
      console.log(first, await stuck());
    },
  ],
};
