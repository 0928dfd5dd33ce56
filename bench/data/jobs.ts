// These are the tasks that read shared data. millrace's are passed a handle, and piscina's read its `workerData`.

import { workerData } from "node:worker_threads";
import type { SharedValue } from "millrace";
import type { Share } from "../plan/work.js";
import { type Meeting, meet } from "./meeting.js";
import { type Operations, operationsOf, perform, type Table } from "./records.js";

export interface Question {
  meeting: Meeting;
  login: string;
}

export function readValue(terms: SharedValue<Map<string, number>>, term: string): number | undefined {
  return terms.get().get(term);
}

export function readWorkerData(term: string): number | undefined {
  return (workerData as Map<string, number>).get(term);
}

/** Only millrace passes a table. */
export function findId({ meeting, login }: Question, table: Table = workerData): number | undefined {
  const id = table.get(login)?.id;
  meet(meeting);
  return id;
}

/** This thread performs these in the next timed run. */
let staged: Operations;

export function stageShare(meeting: Meeting, share: Share, size: number): void {
  meet(meeting);
  staged = operationsOf(share, size);
}

export function performShare(meeting: Meeting, table: Table, writeEvery?: number): number {
  meet(meeting);
  return perform(table, staged, writeEvery);
}
