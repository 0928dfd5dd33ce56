// Compiled against the built declarations, and never run.

import { type Permit, Semaphore, SharedMap, SharedValue, spawn } from "millrace";
import { is } from "./is.js";

const rules = new SharedValue({ limit: 1 });
is<SharedValue<{ limit: number }>>()(rules);
is<Readonly<{ limit: number }>>()(rules.get());
is<{ limit: number }>()(rules.update(({ limit }) => ({ limit: limit + 1 })));
is<Promise<number>>()(rules.changed(rules.version, { timeout: 5 }));
is<number>()(await spawn((rules) => rules.get().limit, rules));
for await (const value of rules) is<Readonly<{ limit: number }>>()(value);
for await (const value of rules.values({ ref: false })) is<Readonly<{ limit: number }>>()(value);
// @ts-expect-error: the copy is shared by the thread's fibers
rules.get().limit = 2;
// @ts-expect-error: the value has another type
rules.set({ limit: "none" });
// @ts-expect-error: the function must be synchronous
rules.update(async (value) => value);
// @ts-expect-error: only a write changes the version
rules.version = 1;

const rows = [{ login: "ada", visits: 1 }];
type Row = (typeof rows)[number];
const users = SharedMap.from(rows.map((row) => [row.login, row]));
is<SharedMap<string, Row>>()(users);
is<SharedMap<number, string>>()(SharedMap.from(new Map([[1, "a"]])));
is<Row | undefined>()(users.get("ada"));
is<SharedMap<string, Row>>()(users.set("ada", rows[0]));
is<Row>()(users.update("ada", (row) => row ?? rows[0]));
is<Promise<Row>>()(users.getOrCompute("ada", async (login) => ({ login, visits: 0 }), { timeout: 5 }));
is<Promise<Row>>()(users.getOrCompute("ada", (login) => ({ login, visits: 0 })));
for (const key of users.keys()) is<string>()(key);
for (const row of users.values()) is<Row>()(row);
for (const entry of users) is<[string, Row]>()(entry);
// @ts-expect-error: the key has another type
users.get(1);
// @ts-expect-error: the key may be missing
users.update("ada", (row) => ({ ...row, visits: row.visits + 1 }));
// @ts-expect-error: a key is a string or a number
new SharedMap<object, number>();
// @ts-expect-error: a key is a string or a number
SharedMap.from([[true, 1]]);

// Literals widen, or no other key or value could be set.
SharedMap.from([["a", 1]]).set("b", 2);
is<SharedMap<"a" | "b", number>>()(SharedMap.from(new Map<"a" | "b", number>()));
new SharedValue("info").set("debug");
const list = new SharedValue([1]);
list.set(list.get());

const semaphore = new Semaphore(2);
is<Permit>()(await semaphore.acquire({ timeout: 5 }));
is<Permit>()(semaphore.acquireSync());
is<Permit | undefined>()(semaphore.tryAcquire());
is<Promise<string>>()(semaphore.run(async () => "done"));
{
  using _waited = await semaphore.acquire();
  using _tried = semaphore.tryAcquire();
}
// @ts-expect-error: the number of permits is needed
new Semaphore();
