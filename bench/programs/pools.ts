// This file gives millrace, piscina and tinypool one interface. Each gets a number of threads, and is otherwise on its
// defaults, unless the program limits the fibers of a thread.

import type { ContenderName } from "../plan/work.js";

type Jobs = typeof import("./jobs.js");

export interface Pool {
  /** Runs a job of jobs.ts. The buffers in `transfer` move to the job's thread. */
  call<Result = number>(job: keyof Jobs, argument: unknown, transfer?: ArrayBuffer[]): PromiseLike<Result>;
  close(): Promise<unknown>;
}

export type OpenPool = (threads: number, fibersPerThread?: number) => Pool;

/** tinypool is a fork of piscina, so this describes both. */
type PeerPool = new (options: {
  filename: string;
  minThreads: number;
  maxThreads: number;
}) => {
  run(argument: unknown, options: { name: string; transferList?: ArrayBuffer[] }): Promise<unknown>;
  destroy(): Promise<unknown>;
};

export const JOBS = new URL("./jobs.js", import.meta.url);

function ours({ Parallel, tasks }: typeof import("millrace")): OpenPool {
  return (threads, fibersPerThread) => {
    const context = new Parallel("bench", { min: threads, max: threads, fibersPerThread });
    const jobs = tasks<Record<keyof Jobs, (argument: unknown) => unknown>>(JOBS);
    const call = (job: keyof Jobs, argument: unknown, transfer?: ArrayBuffer[]): PromiseLike<unknown> =>
      transfer === undefined ? context.spawn(jobs[job], argument) : context.spawn({ transfer }, jobs[job], argument);
    return { call: call as Pool["call"], close: () => context.close() };
  };
}

function theirs(Peer: PeerPool): OpenPool {
  return (threads) => {
    const pool = new Peer({ filename: JOBS.href, minThreads: threads, maxThreads: threads });
    const call = (name: keyof Jobs, argument: unknown, transferList?: ArrayBuffer[]): PromiseLike<unknown> =>
      pool.run(argument, { name, transferList });
    return { call: call as Pool["call"], close: () => pool.destroy() };
  };
}

/** Imports this one library, so that the others add nothing to the time of a launch or to the resident size. */
export async function loadPool(contender: ContenderName): Promise<OpenPool> {
  if (contender === "millrace") return ours(await import("millrace"));
  return theirs(contender === "piscina" ? (await import("piscina")).Piscina : (await import("tinypool")).Tinypool);
}
