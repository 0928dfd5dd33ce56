// Compiled against the built declarations, and never run.

import {
  after,
  attach,
  Channel,
  collect,
  type Fiber,
  Isolated,
  nursery,
  Parallel,
  type Receiver,
  Scheduler,
  type Sender,
  select,
  share,
  spawn,
  tasks,
  trySelect,
} from "millrace";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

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
