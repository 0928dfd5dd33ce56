// Compiled against the built declarations, and never run.

import { AsyncLocalStorage } from "node:async_hooks";
import {
  type Actor,
  after,
  attach,
  Channel,
  Concurrent,
  collect,
  type Durations,
  dumpFibers,
  type Fiber,
  type FiberDump,
  Isolated,
  nursery,
  Parallel,
  propagate,
  type Receiver,
  registerClass,
  Scheduler,
  type Sender,
  type Stream,
  select,
  share,
  spawn,
  tasks,
  trySelect,
} from "millrace";
import { is } from "./is.js";

declare const paused: boolean;
const jobs = new Channel<{ id: number }>();
const acks = new Channel<number>();
const ticks: Receiver<string> = new Channel<string>();
const out: Sender<number> = acks;

const got = await select({
  job: jobs,
  ack: out.sending(7),
  tick: paused ? null : ticks,
  off: undefined,
  late: after(1),
});
is<"job" | "ack" | "tick" | "late">()(got.key);
if (got.key === "job") {
  is<{ id: number } | undefined>()(got.value);
  if (!got.closed) is<{ id: number }>()(got.value);
}
if (got.key === "tick" && !got.closed) is<string>()(got.value);
if (got.key === "late") is<false>()(got.closed);

const indexed = await select([jobs, acks]);
if (indexed.key === 1 && !indexed.closed) is<number>()(indexed.value);
is<number | undefined>()(trySelect([acks].slice())?.key);
is<number | string>()(await Channel.receiveFirst(acks, ticks));
is<number | null>()(await acks["receive?"]());
is<Channel<number>>()(attach(share(acks)));

// @ts-expect-error a case is the channel, and not a call
select({ job: jobs.receive() });
// @ts-expect-error a sender cannot be received from
select({ out });
// @ts-expect-error the wrong type for the channel
acks.sending("7");
// @ts-expect-error the wrong type for one of the channels
Channel.sendFirst(7, acks, new Channel<string>());
// @ts-expect-error a receiver cannot send
ticks.send("tick");
// @ts-expect-error a sender cannot receive
out.receive();

const context = new Parallel("typed", { max: 2 });
is<Fiber<string>>()(context.spawn(async (n, text) => text.repeat(n), 2, "a"));
is<Fiber<number>>()(spawn({ name: "named" }, (channel) => channel.receive(), acks));
is<string[]>()(await context.map([1, 2], (n, index) => (n + index).toFixed()));
is<number>()(await new Isolated("alone", (n: number) => n, 1).wait());
// @ts-expect-error an argument of the wrong type
spawn((n: number) => n, "1");
// @ts-expect-error an argument is missing
spawn((a: number, b: number) => a + b, 1);

const module = tasks<{ resize(width: number): Promise<string>; quality: number }>("file:///jobs.js");
is<string>()(await spawn(module.resize, 1));
// @ts-expect-error an argument of the wrong type
spawn(module.resize, "wide");
// @ts-expect-error not a function
spawn(module.quality);

is<number>()(await nursery({ threads: 1 }, (n) => n.spawn(() => 1)));
is<string[]>()(await collect({ check: (value): value is string => typeof value === "string" }, () => {}));

const scheduler = new Scheduler();
await scheduler.scheduleExclusive((task, path) => task.scope(path, (scope) => scope.status(path.trim())), "path");
// @ts-expect-error an argument of the wrong type
await scheduler.schedule((_task, n: number) => n, "1");
for await (const report of scheduler.reports()) if (report.kind === "status") is<string>()(report.text);

is<boolean>()(out.fail(new Error("cut off")));
is<boolean>()(acks.fail("any value"));
acks.writable({ failOnAbort: true });
// @ts-expect-error a receiver cannot fail its channel
ticks.fail(new Error("cut off"));
// @ts-expect-error the error is missing
out.fail();

declare class Index {
  constructor(language: string, limit?: number);
  size: number;
  get empty(): boolean;
  private secret(): void;
  add(text: string): number;
  search(word: string, most?: number): Promise<string[]>;
  [Symbol.dispose](): void;
}
const service = tasks<{
  Index: typeof Index;
  connect(): Promise<void>;
  render(page: string, index: number): Promise<Uint8Array>;
  rows(path: string): AsyncGenerator<{ id: number }, string>;
}>("file:///service.js");

const limits = { fibersPerThread: 1, maxQueue: 100, killAfter: 50, timing: true };
const pool = new Parallel("limited", { max: 4, ...limits, setup: service.connect });
new Concurrent("limited", { ...limits, setup: async () => {} });
is<Fiber<number>>()(pool.spawn({ timeout: 1500 }, (n: number) => n, 1));
is<Promise<void>>()(pool.ready({ timeout: 5, signal: AbortSignal.abort() }));
is<number>()(await nursery({ threads: 1, killAfter: 5 }, (n) => n.spawn({ timeout: 5 }, () => 1)));
// @ts-expect-error a time is a number
spawn({ timeout: "1s" }, () => {});
// @ts-expect-error a limit is a number
new Parallel("limited", { maxQueue: "100" });
// @ts-expect-error a Concurrent has one thread
new Concurrent("limited", { max: 2 });
// @ts-expect-error a set-up gets no arguments
new Parallel("limited", { setup: service.render });
// @ts-expect-error a class is no set-up
new Parallel("limited", { setup: service.Index });

function* count(to: number) {
  for (let n = 0; n < to; n++) yield n;
  return "not a value of the stream";
}
is<Stream<number>>()(pool.stream(count, 3));
is<Stream<{ id: number }>>()(pool.stream({ capacity: 4, timeout: 100, name: "rows" }, service.rows, "path"));
is<Stream<string>>()(
  pool.stream(function* (text) {
    yield Promise.resolve(text.trim());
  }, "text"),
);
for await (const row of pool.stream(service.rows, "path")) is<{ id: number }>()(row);
is<IteratorResult<number, undefined>>()(await pool.stream(count, 3).next());
// @ts-expect-error an argument of the wrong type
pool.stream(count, "3");
// @ts-expect-error an argument is missing
pool.stream(service.rows);
// @ts-expect-error not a generator
pool.stream(() => 1);
// @ts-expect-error only a stream has a capacity
pool.spawn({ capacity: 4 }, () => {});

is<Stream<string>>()(pool.mapStream([1, 2], async (n, index) => (n + index).toFixed()));
is<Stream<Uint8Array>>()(pool.mapStream(ticks, service.render, { ordered: false, window: 8 }));
is<Stream<number>>()(pool.mapStream(pool.stream(service.rows, "path"), (row) => row.id));
is<Stream<number>>()(pool.mapStream([Promise.resolve("text")], (text) => text.length));
// @ts-expect-error items of the wrong type
pool.mapStream([1, 2], service.render);
// @ts-expect-error the source comes first
pool.mapStream((n: number) => n, [1, 2]);
// @ts-expect-error not one of its options
pool.mapStream([1], (n) => n, { capacity: 4 });

const index = await pool.actor(service.Index, "en");
is<Actor<Index>>()(index);
is<(text: string) => Promise<number>>()(index.add);
is<(word: string, most?: number) => Promise<string[]>>()(index.search);
// Its fields, getters and private methods are absent.
declare const member: keyof typeof index;
is<"add" | "search" | typeof Symbol.asyncDispose>()(member);
is<Fiber<number>>()(spawn((index) => index.add("a text"), index));
// @ts-expect-error a field cannot be read
index.size;
// @ts-expect-error an argument of the wrong type
index.add(1);
// @ts-expect-error a constructor's argument of the wrong type
pool.actor(service.Index, "en", "many");
// @ts-expect-error a constructor's argument is missing
pool.actor(service.Index);
// @ts-expect-error a class cannot be spawned
pool.spawn(service.Index, "en");
// @ts-expect-error a function cannot be an actor
pool.actor(service.connect);
// @ts-expect-error the class must be a task module's
pool.actor(Index, "en");

{
  await using context = new Concurrent("disposed");
  await using actor = await context.actor(service.Index, "en", 5);
  await using numbers = context.stream(count, 3);
  await using sizes = context.mapStream(numbers, (n) => [n]);
  is<Actor<Index>>()(actor);
  is<Stream<number[]>>()(sizes);
  // @ts-expect-error an actor is disposed only asynchronously, whatever its class has
  using _ = actor;
}

abstract class Invalid extends Error {}
is<void>()(registerClass(Index));
registerClass(Invalid, "forms.Invalid");
// @ts-expect-error not a class
registerClass(() => ({}));
// @ts-expect-error a name is a string
registerClass(Index, 1);

const request = new AsyncLocalStorage<{ id: string; log(): void }>();
is<void>()(propagate("request", request));
propagate("request", request, {
  pack(store) {
    is<{ id: string; log(): void }>()(store);
    return store.id;
  },
  unpack(id) {
    is<string>()(id);
    return { id, log() {} };
  },
});
propagate("own", { getStore: (): number | undefined => 1, run: <R>(_store: number, callback: () => R) => callback() });
// @ts-expect-error unpack is missing
propagate("request", request, { pack: (store) => store.id });
// @ts-expect-error unpack must give a store
propagate("request", request, { pack: (store) => store.id, unpack: (id: string) => id });
// @ts-expect-error unpack must take what pack gives
propagate("request", request, { pack: (store) => store.id, unpack: (_: number) => ({ id: "", log() {} }) });
// @ts-expect-error not a storage
propagate("request", new Map());

const { waitTime, runTime } = pool.stats();
is<Durations | undefined>()(waitTime);
is<{ count: number; mean: number; p50: number; p99: number; max: number } | undefined>()(runTime);

const dump = await dumpFibers();
is<FiberDump[]>()(dump);
is<{
  id: number;
  name: string;
  context: string;
  thread: number | undefined;
  state: "queued" | "running" | "waiting";
  waitsFor: string | undefined;
}>()(dump[0]);
