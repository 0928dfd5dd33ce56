// These are the words in which a benchmark is described, to every contender alike.

import type { Gauge, ProgramName } from "./programs.js";

export const CAPACITIES = [0, 1, 64, 1024, "unbounded"] as const;
export const PAYLOADS = ["number", "string", "object", "bytes"] as const;
export const FORMS = ["await", "blocking"] as const;
export const PLACEMENTS = ["across", "within"] as const;

export type Capacity = number | "unbounded";
export type PayloadName = (typeof PAYLOADS)[number];
/** "Node" is a program with no library and no worker. */
export type RivalName = "millrace" | "Node" | "postMessage" | "Go" | "Comlink" | "piscina" | "tinypool" | "JetStream";
export type FloorName = "bare ring" | "bare call";
export type ContenderName = RivalName | FloorName;

export function isFloor(contender: ContenderName): contender is FloorName {
  return contender === "bare ring" || contender === "bare call";
}

/** These kinds of work are about data for threads. Their code is in ../data. */
const DATA_KINDS = ["shared-value", "table-start", "table-get", "table-threads", "table-fill", "moved-result"] as const;

export type DataKind = (typeof DATA_KINDS)[number];

/** These kinds of work are about lists. Their code is in ../lists. */
const LIST_KINDS = ["list-map", "list-stream", "slow-map", "slow-stream", "aggregate", "smooth", "filter"] as const;

export type ListKind = (typeof LIST_KINDS)[number];

export type Kind =
  | DataKind
  | ListKind
  | "sequential"
  | "stream"
  | "batches"
  | "select"
  | "select-both"
  | "ping-pong"
  | "spawn"
  | "nursery"
  | "closure"
  | "skynet"
  | "cpu"
  | "ndjson"
  | "generator"
  | "actor"
  | "import"
  | "idle"
  | "trickle"
  | "program";

/** This is all that a contender is asked to do, except for how often. It travels as JSON. */
export interface Work {
  kind: Kind;
  capacity: Capacity;
  payload: PayloadName;
  form: (typeof FORMS)[number];
  placement: (typeof PLACEMENTS)[number];
  senders: number;
  receivers: number;
  /** Tasks outstanding at once. */
  inFlight: number;
  threads: number;
  /** The tasks go through a NATS broker to this many server processes, of one thread each. */
  servers?: number;
  /** A remote CPU-bound task does the usual work this many times. */
  rounds?: number;
  /** The process is confined to this many cores. */
  cores?: number;
  /** Senders and receivers are both spread over all the threads, so senders run at the same time as each other. */
  mixed?: boolean;
  /** Other processes run meanwhile: a busy one for each core, or a single one that comes and goes. */
  neighbours?: "busy" | "intermittent";
  /** This says which program it is, where the kind is "program". */
  program?: ProgramName;
  /** The timed run has this count, however long it takes. A short duration or `--quick` lowers it. */
  count?: number;
  /** The timed run has exactly this count. Before it comes only a run of one, which starts the threads. */
  first?: number;
  /** This judges the work in place of its throughput. A program has its gauge in the table of programs. */
  gauge?: Gauge;
  /** One in this many operations on a table is a write. Without it, all are look-ups. */
  writeEvery?: number;
  /** The task writes only the ends of the result that it moves, so that no page of it has to be touched. */
  blank?: boolean;
  /** millrace's items are ranges of the NDJSON file, which its threads read. Without it, they are lines. */
  ranges?: boolean;
  /** The files of the work are in this folder, which is made for one turn. */
  folder?: string;
}

/** An entrant is one line of a case. The same contender may enter twice, with different work. */
export interface Entrant {
  name: string;
  contender: ContenderName;
  work: Work;
}

/** A goal is a bound on the first entrant of a case. `atLeast` bounds the other entrant's cost over the first's. */
export type Goal =
  | { measure: "throughput" | Gauge; over: string; atLeast: number }
  | { measure: "cost"; over: string; atMost: number }
  | { measure: "memory" | "time" | "load"; under: number };

/** Entrants that take turns and are reported together. The first is the one the others are compared with. */
export interface Case {
  name: string;
  title: string;
  /** This is what is counted, in the singular. */
  unit: string;
  entrants: Entrant[];
  goals: Goal[];
}

export const BATCH = 256;
export const SELECTED_CHANNELS = 4;
export const SKYNET_CHILDREN = 10;

/** Says whether a clock paces the work, which is then counted in milliseconds. Only its CPU time is of interest. */
export function isPaced({ kind }: Work): boolean {
  return kind === "idle" || kind === "trickle";
}

export function isAboutData({ kind }: Work): boolean {
  return DATA_KINDS.includes(kind as DataKind);
}

export function isAboutLists({ kind }: Work): boolean {
  return LIST_KINDS.includes(kind as ListKind);
}

/** Says how many values the sequential scenario sends before it receives them. */
export function burstOf({ capacity }: Work): number {
  return capacity === "unbounded" ? 2048 : capacity;
}

/** Says which of `work.threads` runs a sender or a receiver. The two sides share one only if they are mixed. */
export function threadOf(work: Work, side: "sender" | "receiver", index: number): number {
  if (work.threads === 1) return 0;
  if (work.mixed) return (side === "sender" ? index : work.senders + index) % work.threads;
  const receiving = Math.max(work.threads - work.senders, Math.min(work.receivers, work.threads >> 1));
  return side === "receiver" ? index % receiving : receiving + (index % (work.threads - receiving));
}

/** These are the messages numbered from `first` up to, but without, `end`. */
export interface Share {
  first: number;
  end: number;
}

export function sharesOf(count: number, parts: number): Share[] {
  const edge = (part: number): number => Math.floor((count * part) / parts);
  return Array.from({ length: parts }, (_, part) => ({ first: edge(part), end: edge(part + 1) }));
}
