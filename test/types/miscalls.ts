// Each line that ends in a comment is a mistake, and the comment is a pattern for the compiler's message.

import { Isolated, type Nursery, Parallel, Scheduler, spawn, type TaskContext, tasks } from "millrace";

declare class Index {
  constructor(language: string, limit: number);
}
declare const n: Nursery;
declare function resize(width: number, height: number): string;
declare function rows(path: string, limit: number): Generator<string>;
declare function step(context: TaskContext, path: string, limit: number): void;
const jobs = tasks<{ resize: typeof resize; rows: typeof rows; step: typeof step; Index: typeof Index }>("/jobs.js");
const pool = new Parallel("pool");
const scheduler = new Scheduler();
const name = "name";

spawn(resize); // MissingArguments<\[width: number, height: number\]>
spawn(resize, 1); // MissingArguments<\[height: number\]>
spawn(jobs.resize, 1); // MissingArguments<\[height: number\]>
spawn((a: number, b: number, c = 1) => [a, b, c], 1); // MissingArguments<\[b: number, c\?
spawn((a: number, b: number, ...more: number[]) => a + b + more[0], 1); // MissingArguments<\[b: number, \.\.\.more
spawn((a, b) => [a, b], 1); // MissingArguments<\[b:
spawn({ name }, resize); // MissingArguments<\[width: number, height: number\]>
spawn({ name }, resize, 1); // MissingArguments<\[height: number\]>
spawn({ name }, jobs.resize, 1); // MissingArguments<\[height: number\]>
spawn(resize, 1, "2"); // 'string' is not assignable to parameter of type 'number'
spawn(jobs.resize, "1", 2); // 'string' is not assignable to parameter of type 'number'
spawn({ name }, jobs.resize, 1, "2"); // 'string' is not assignable to parameter of type 'number'
spawn((a: number, b?: number) => a + (b ?? 0), "1"); // 'string' is not assignable to parameter of type 'number'
spawn({ nmae: name }, resize, 1, 2); // 'nmae' does not exist in type 'SpawnOptions'
spawn(); // Expected .*1 arguments, but got 0

pool.spawn(resize, 1); // MissingArguments<\[height: number\]>
pool.spawn({ name }, jobs.resize, 1); // MissingArguments<\[height: number\]>
pool.spawn(jobs.resize, 1, "2"); // 'string' is not assignable to parameter of type 'number'
n.spawn(jobs.resize, 1); // MissingArguments<\[height: number\]>
n.spawn({ name }, resize, 1); // MissingArguments<\[height: number\]>
n.spawn(resize, 1, "2"); // 'string' is not assignable to parameter of type 'number'

pool.stream(rows, "a"); // MissingArguments<\[limit: number\]>
pool.stream(jobs.rows, "a"); // MissingArguments<\[limit: number\]>
pool.stream({ capacity: 1 }, jobs.rows, "a"); // MissingArguments<\[limit: number\]>
pool.stream(rows, "a", "2"); // 'string' is not assignable to parameter of type 'number'

scheduler.schedule(step, "a"); // MissingArguments<\[limit: number\]>
scheduler.schedule({ name }, jobs.step, "a"); // MissingArguments<\[limit: number\]>
scheduler.schedule(jobs.step, "a", "2"); // 'string' is not assignable to parameter of type 'number'
scheduler.scheduleExclusive(jobs.step, "a"); // MissingArguments<\[limit: number\]>
scheduler.scheduleExclusive({ name }, step); // MissingArguments<\[path: string, limit: number\]>

pool.actor(jobs.Index, "en"); // Expected 3 arguments, but got 2
pool.actor(jobs.Index, "en", "2"); // 'string' is not assignable to parameter of type 'number'
new Isolated(name, resize, 1); // Expected 4 arguments, but got 3
