import { expect } from "chai";
import { program, resultOf, run } from "../../support/child.js";

describe("the life of the process", () => {
  it("lasts for a value that a fiber sends later, and then ends with the context left open", async () => {
    const main = async () => {
      const channel = new Channel();
      new Parallel("open", { min: 2, max: 2 }).spawn((channel) => sleep(200).then(() => channel.send("late")), channel);
      return channel.receive();
    };
    expect(await resultOf(main)).to.equal("late");
  });

  it("lasts for fibers that nobody awaits, and loses none of their output", async () => {
    const main = () => {
      const talk = async () => {
        await sleep(50);
        for (let i = 0; i < 100; i++) console.log(`line ${i} ${"x".repeat(2000)}`);
        console.error("done");
      };
      spawn((source) => void spawn(new Function(`return ${source}`)()), String(talk));
    };
    const { code, stdout, stderr } = await program(main);
    expect([code, stdout.match(/^line \d+ x{2000}$/gm).length, stderr]).to.deep.equal([0, 100, "done\n"]);
  });

  it("ends with code 0 when only parked fibers, stray timers, tickers and background listeners remain", async () => {
    const main = async () => {
      const channel = new Channel();
      spawn((channel) => channel.receive(), channel);
      spawn({ sameThread: true }, () => channel.receive());
      new Isolated("blocked", (channel) => channel.receiveSync(), channel);
      new Isolated("listening", (channel) => channel.receiveSync({ ref: false, timeout: 300_000 }), channel);
      await new Concurrent("stray").spawn(() => void setInterval(() => {}, 10));
      channel.receive({ ref: false, timeout: 300_000 });
      (async () => {
        for await (const _ of ticker(2).values({ ref: false }));
      })();
      await ticker(1).receive();
      await new Scheduler().schedule(() => {});
      return "finished";
    };
    expect(await resultOf(main)).to.equal("finished");
  });

  it("reports an error that nobody awaits as an unhandled rejection, wherever it arose", async () => {
    const mains = [
      () => void spawn(() => JSON.parse("{")),
      () => void spawn(() => sleep(20).then(() => void spawn(() => JSON.parse("{")))),
      // The fiber fails only when its spawner's context has closed, and so that thread has been reaped.
      () =>
        void new Isolated(
          "gone",
          () => void spawn((gone) => gone.close().then(() => JSON.parse("{")), ExecutionContext.current),
        ),
      () => void spawn(() => void (async () => JSON.parse("{"))()),
      () => spawn(() => void setTimeout(() => JSON.parse("{"))).then(() => sleep(15_000)),
    ];
    for (const { code, stderr } of await Promise.all(mains.map((main) => program(main)))) {
      expect([code, /SyntaxError/.test(stderr)], stderr).to.deep.equal([1, true]);
    }
  });

  it("loses no unawaited error to a warm thread's close, and no death to a spawner that has gone", async () => {
    const main = async () => {
      const heard = [];
      process.on("unhandledRejection", (error) => heard.push(error.name));
      process.on("exit", () => console.log(heard.join()));
      for (let round = 0; round < 4; round++) {
        const context = new Parallel("warm", 1);
        for (let i = 0; i < 2000; i++) await context.spawn(() => {});
        context.spawn(() => void spawn(() => JSON.parse("{")));
        await context.close();
      }
      const [gone, home] = [new WaitGroup(1), new Concurrent("home")];
      await new Isolated(
        "parent",
        (home, gone) => void home.spawn((gone) => gone.wait().then(() => process.exit(3)), gone),
        home,
        gone,
      ).close();
      gone.done();
      await home.close();
    };
    const { code, stdout, stderr } = await program(main);
    expect([code, stdout.trim().split(",")], stderr).to.deep.equal([
      0,
      [...Array(4).fill("SyntaxError"), "WorkerDiedError"],
    ]);
  });

  it("is not held by a port that was moved to a fiber that never starts", async () => {
    const main = async () => {
      const heard = [];
      const withPort = async (context, options, task, prevent) => {
        const { port1, port2 } = new MessageChannel();
        const closed = new Promise((resolve) => port1.on("message", () => {}).on("close", resolve));
        const fiber = context.spawn({ ...options, transfer: [port2] }, task, port2).catch((error) => error.name);
        await prevent?.();
        heard.push(await fiber);
        await closed;
      };
      const [context, gate, running] = [new Concurrent("busy"), new Channel(), new Channel()];
      const block = () => {
        context.spawn((running, gate) => [running.sendSync(0), gate.receiveSync()], running, gate).catch(() => {});
        return running.receive();
      };
      await withPort(context, {}, tasks("data:text/javascript,throw new RangeError()").use);
      await block();
      const controller = new AbortController();
      await withPort(
        context,
        { signal: controller.signal },
        () => {},
        () => {
          controller.abort();
          return gate.send(0);
        },
      );
      await block();
      await withPort(
        context,
        {},
        () => {},
        () => context.close({ timeout: 0 }),
      );
      return heard;
    };
    expect(await resultOf(main)).to.deep.equal(["RangeError", "CanceledError", "WorkerDiedError"]);
  });

  it("loses no thread to a cancelled wait under --unhandled-rejections=strict, and still reports an error", async () => {
    const main = async () => {
      const [context, parked, gate] = [new Concurrent("shared"), new Channel(1), new Channel(1)];
      const bystander = context.spawn((gate) => gate.receive().then((word) => sleep(1).then(() => word)), gate);
      await nursery({ context }, async (n) => {
        n.spawn((parked) => {
          new Channel().receive();
          return parked.send(0).then(() => new Channel().receive());
        }, parked);
        await parked.receive();
        n.cancel();
      });
      await gate.send("alive");
      console.log(await bystander);
      await context.spawn(() => void (async () => JSON.parse("{"))());
      await sleep(15_000);
    };
    const { code, stdout, stderr } = await program(main, { flags: ["--unhandled-rejections=strict"] });
    expect([code, stdout, /SyntaxError/.test(stderr)], stderr).to.deep.equal([1, "alive\n", true]);
  });

  it("does not run a beforeExit listener while a fiber that nobody awaits is at work", async () => {
    const main = () => {
      const done = new Atomic();
      spawn((done) => sleep(150).then(() => done.set(1)), done);
      process.once("beforeExit", () => console.log(done.get()));
    };
    expect((await program(main)).stdout).to.equal("1\n");
  });

  it("keeps a timer running beside fibers that ping-pong without pause", async () => {
    const main = async () => {
      const [ping, pong] = [new Channel(), new Channel()];
      const echo = async (ping, pong) => {
        for await (const n of ping) await pong.send(n);
      };
      const endings = [];
      for (const options of [{ sameThread: true }, {}]) {
        const from = options.sameThread ? ping : new Channel();
        spawn(options, echo, from, pong);
        await from.send(0).then(() => pong.receive());
        let ticks = 0;
        const timer = setInterval(() => ticks++, 10);
        // The loop also ends if the timer starves, and then says so.
        const deadline = performance.now() + 5000;
        while (ticks < 5 && performance.now() < deadline) await from.send(1).then(() => pong.receive());
        clearInterval(timer);
        endings.push(ticks >= 5 ? "the timer ran" : `the timer starved after ${ticks} ticks`);
      }
      return endings;
    };
    expect(await resultOf(main)).to.deep.equal(["the timer ran", "the timer ran"]);
  });

  it("does not let the event loop run dry under node:test while a fiber works", async () => {
    const main = async () => {
      const { test } = await import("node:test");
      test("awaits a fiber", () => spawn(() => sleep(300)));
    };
    expect((await program(main)).code).to.equal(0);
  });

  it("runs the example under a memory flag, and on one core", async () => {
    const commands = [[process.execPath, "--max-old-space-size=256"]];
    if (process.platform === "linux") commands.push(["taskset", "-c", "0", process.execPath]);
    for (const [command, ...args] of commands) {
      expect(await run(command, [...args, "examples/sum.js"])).to.deep.equal({
        code: 0,
        stdout: "523776\n",
        stderr: "",
      });
    }
  });

  it("starts no thread on import", async () => {
    const main = async () => {
      let workers = 0;
      process.on("worker", () => workers++);
      await new Channel(1).send(1);
      await sleep(1);
      return workers;
    };
    expect(await resultOf(main)).to.equal(0);
  });
});

describe("deadlock", () => {
  it("names each stuck fiber, its context, its operation and its channel", async () => {
    const main = async () => {
      const [a, b, warm] = [new Channel(), new Channel(1), new Channel(9)];
      const context = new Concurrent("pair");
      const stuckReceiver = async (a, warm) => {
        await warm.send(1);
        await sleep(1);
        for await (const _ of a);
      };
      const stuckSender = async (b) => {
        await b.send(1);
        await select([b.sending(2)]);
      };
      const fibers = [
        context.spawn({ name: "reader" }, stuckReceiver, a, warm),
        context.spawn({ name: "writer" }, stuckSender, b),
      ];
      new Isolated("blocker", (group) => group.waitSync(), new WaitGroup(3));
      const error = await Promise.all(fibers).catch((error) => error);
      // The program can go on.
      a.close();
      await b.receiveMany(2);
      await Promise.all(fibers);
      return [error instanceof DeadlockError, error.message];
    };
    const [isDeadlock, message] = await resultOf(main);
    expect(isDeadlock).to.equal(true);
    expect(message).to.match(/the main thread waits for the end of fiber "reader"/);
    expect(message).to.match(
      /fiber "reader".* of the context "pair" waits for receive on Channel#\d+\(0\/0, open\), at .*:\d+/,
    );
    expect(message).to.match(
      /fiber "writer".* of the context "pair" waits for select \[send on Channel#\d+\(1\/1, open\)\]/,
    );
    expect(message).to.match(
      /fiber "blocker".* of the context "blocker" waits for wait on WaitGroup#\d+\(3\), blocking/,
    );
  });

  it("is found with no other thread, under a blocking call, in a nursery and in a scheduler", async () => {
    const mains = [
      () => new Channel().receive(),
      async () => new Channel().sendSync(1),
      async () => {
        const mutex = new Mutex();
        await spawn((mutex) => mutex.lock(), mutex);
        spawn((mutex) => mutex.lockSync(), mutex);
        mutex.lockSync();
      },
      () => nursery((n) => void n.spawn(() => new Channel().receive())),
      () => nursery((n) => void n.spawn(() => new Promise(() => {}))),
      async () => {
        const scheduler = new Scheduler();
        await scheduler.schedule(() => new Channel().receive());
        await scheduler.join();
      },
    ];
    for (const { code, stderr } of await Promise.all(mains.map((main) => program(main)))) {
      expect([code, /DeadlockError: Deadlock/.test(stderr)], stderr).to.deep.equal([1, true]);
    }
  });

  it("raises no false alarm while anything might still help", async () => {
    const main = async (form) => {
      const { Worker } = await import("node:worker_threads");
      const helpers = {
        timer: (c) => spawn((c) => void setTimeout(() => c.trySend(1), 350), c),
        computation: (c) =>
          spawn((c) => {
            for (const end = Date.now() + 350; Date.now() < end; );
            c.trySend(1);
          }, c),
        child: (c) =>
          spawn(async (c) => {
            const { execFile } = await import("node:child_process");
            execFile(process.execPath, ["-e", "setTimeout(() => {}, 300)"], () => c.trySend(1));
          }, c),
        timeout: (c) => spawn((c) => new Channel().receive({ timeout: 350 }).catch(() => c.send(1)), c),
        blocking: (c) => new Isolated("sleeper", (c) => c.trySend(selectSync([after(350)]).key + 1), c),
        signal: (c) =>
          spawn((c) => new Channel().receive({ signal: AbortSignal.timeout(350) }).catch(() => c.send(1)), c),
        ticker: (c) =>
          spawn(
            (c) =>
              ticker(350)
                .receive()
                .then(() => c.send(1)),
            c,
          ),
        worker: (c) => {
          const source =
            'import("millrace").then(({ attach }) => setTimeout(() => attach(process.getBuiltinModule("node:worker_threads").workerData).trySend(1), 300))';
          new Worker(source, { eval: true, workerData: share(c) }).unref();
        },
      };
      const values = [];
      for (const help of Object.values(helpers)) {
        const channel = new Channel(1);
        help(channel);
        values.push(await channel[form]());
      }
      return values;
    };
    const results = await Promise.all(["receive", "receiveSync"].map((form) => resultOf(main, { args: [form] })));
    expect(results).to.deep.equal([Array(8).fill(1), Array(8).fill(1)]);
  });

  it("gives no verdict while the main thread has a timer, or a signal that may cancel", async () => {
    const main = async () => {
      const channel = new Channel(1);
      setTimeout(() => channel.trySend("timer"), 300);
      const name = (error) => error.name;
      return [
        await spawn((channel) => channel.receive(), channel),
        await channel.receive({ signal: AbortSignal.timeout(300) }).catch(name),
        await spawn({ signal: AbortSignal.timeout(300) }, (channel) => channel.receive(), channel).catch(name),
        await nursery({ signal: AbortSignal.timeout(300) }, () => channel.receive()).catch(name),
      ];
    };
    expect(await resultOf(main)).to.deep.equal(["timer", "TimeoutError", "CanceledError", "TimeoutError"]);
  });
});
