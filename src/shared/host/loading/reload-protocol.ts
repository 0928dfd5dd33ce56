// This is what node-module-cache.ts and its hook in reload-hooks.ts tell each other.

import type { MessagePort } from "node:worker_threads";

/** A module whose URL ends like this is loaded only to see what it imports, and is never evaluated. */
export const SURVEY = /#millrace-survey-\d+$/;

export function surveyUrl(url: string, survey: number): string {
  return `${url}#millrace-survey-${survey}`;
}

/** This tells the hook a module's URL, and the number of its latest instance. */
export type Renewal = [url: string, attempt: number];

/** The hook sends this for each import by a module that is being surveyed, or has been renewed. */
export interface Sighting {
  parent: string;
  url: string;
  attributes: Record<string, string | undefined>;
  surveyed: boolean;
  /** This counts up in the order in which the imports were asked for, which need not be that of their answers. */
  order: number;
}

/** Returns the messages that are waiting at a port, without a turn of the event loop. */
export function drainPort<T>(port: MessagePort): T[] {
  const { receiveMessageOnPort } = process.getBuiltinModule("node:worker_threads");
  const messages: T[] = [];
  for (let got = receiveMessageOnPort(port); got !== undefined; got = receiveMessageOnPort(port)) {
    messages.push(got.message);
  }
  return messages;
}
