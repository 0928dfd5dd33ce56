// In a browser, this file starts our threads, and finds out when they have ended.
//
// A web worker has no exit event, and may run on for seconds after `terminate()`. So each of ours takes a Web Lock
// before it touches shared memory, and never lets go: the browser does that, once the worker has stopped. Its creator
// queues for the same lock, and getting it is the exit event.

import type { Endpoint, HostThread, ThreadOptions, WorkerScript } from "../threads.js";
import { isFirefoxPage, type OnExit, orderFromPage, PageStarter, type WorkerOrder } from "./page-starter.js";

/** The build binds this on the root to `workerText` of script.ts. Our own threads have no use for it. */
declare function __workerText__(): string | Promise<string>;

/** This is the first message to a worker. */
interface Launch {
  data: unknown;
  lock: string;
  /** Attachments travel over this port, which leaves the worker's own port to the notes below. */
  port: MessagePort;
  /** A worker that gets this port orders its own workers through it. */
  page: MessagePort | undefined;
  /** The supervisor gets the text that it was started from, and starts the other threads from the same. */
  text: string | undefined;
}

/** A worker tells its creator either that it holds its lock, or the error after which it cannot go on. */
type Note = { locked: true } | { locked?: undefined; failure: unknown };

const exitListeners: (() => void)[] = [];
let workerText: string | undefined;
let blobUrl: string | undefined;
let booted = false;
let starterPort: MessagePort | undefined;

function blobUrlOf(text: string): string {
  workerText = text;
  blobUrl ??= URL.createObjectURL(new Blob([text], { type: "text/javascript" }));
  return blobUrl;
}

function urlOf({ url }: WorkerScript): string | Promise<string> {
  // The supervisor starts copies of itself, and a relative `workerUrl` was not meant from its folder.
  if (url !== undefined) return booted ? location.href : url;
  const text = workerText ?? __workerText__();
  return typeof text === "string" ? blobUrlOf(text) : text.then(blobUrlOf);
}

function loadFailure({ url }: WorkerScript, cause?: unknown): Error {
  const message =
    url === undefined
      ? "the page may not start a worker from a blob: URL. Add blob: to worker-src in its Content-Security-Policy, " +
        'or serve the file "millrace/worker" and name it in configure({ workerUrl })'
      : `the workerUrl ${url} did not load. It must be the file "millrace/worker", on the page's own origin, served ` +
        'as JavaScript with the header "Cross-Origin-Embedder-Policy: require-corp"';
  return new Error(message, { cause });
}

export function startThread({ script, data, name, supervises, onExit }: ThreadOptions): HostThread {
  const { port1: endpoint, port2: port } = new MessageChannel();
  const order = { data, name, port, supervises };
  const exited: OnExit = (exitCode, error) => {
    endpoint.close();
    onExit(exitCode, error);
  };
  endpoint.start();
  if (starterPort !== undefined) return { endpoint, terminate: orderFromPage(starterPort, order, exited) };
  const start = supervises && isFirefoxPage() ? startWithPageStarter : startWorker;
  return { endpoint, terminate: start(script, order, exited) };
}

/** Starts a supervisor whose workers this page will start. Its end is reported once they have all ended too. */
function startWithPageStarter(script: WorkerScript, order: WorkerOrder, onExit: OnExit): () => void {
  // A relative `workerUrl` must keep its meaning when the page changes its own address.
  const fixed = { ...script, url: script.url && new URL(script.url, document.baseURI).href };
  const starter = new PageStarter((order, onExit) => startWorker(fixed, order, onExit));
  return startWorker(script, order, (...exit) => starter.close(() => onExit(...exit)), starter.port);
}

/** Starts a worker from this thread. Returns the function that ends it. */
function startWorker(script: WorkerScript, order: WorkerOrder, onExit: OnExit, page?: MessagePort): () => void {
  const { data, name, port, supervises } = order;
  let worker: Worker | undefined;
  const lock = `millrace ${crypto.randomUUID()}`;
  let locked = false;
  let doomed = false;
  let failure: unknown;

  const exited = (): void => {
    if (worker !== undefined) worker.onmessage = worker.onerror = null;
    worker?.terminate();
    onExit(failure === undefined ? 0 : 1, failure);
  };
  // Terminating drops the worker's messages, and without its note we could not tell a freed lock from one that was not
  // yet taken.
  const terminate = (): void => {
    doomed = true;
    if (locked) worker?.terminate();
  };
  const fail = (error: unknown): void => {
    failure ??= error;
    if (locked) terminate();
    else exited();
  };

  const onNote = ({ data: note }: MessageEvent<Note | null>): void => {
    if (note?.locked && !locked) {
      locked = true;
      navigator.locks.request(lock, exited);
      if (doomed) terminate();
    } else if (note instanceof Object && "failure" in note) fail(note.failure);
  };
  const launch = (url: string): void => {
    try {
      worker = new Worker(url, { name });
    } catch (error) {
      throw loadFailure(script, error);
    }
    worker.onmessage = onNote;
    worker.onerror = (event) => {
      event.preventDefault();
      // Once our script runs, it reports its own errors, in order with its other notes.
      if (!locked) fail(loadFailure(script, event.message));
    };
    const text = supervises ? workerText : undefined;
    worker.postMessage({ data, lock, port, page, text } satisfies Launch, page === undefined ? [port] : [port, page]);
  };

  const url = urlOf(script);
  if (typeof url === "string") launch(url);
  else url.then(launch).catch(fail);
  return terminate;
}

function tell(note: Note): void {
  postMessage(note);
}

export function onBoot(listener: (data: unknown, creator: Endpoint) => void): void {
  booted = true;
  // As on Node, an uncaught error is the end of the thread.
  addEventListener("error", (event) => {
    event.preventDefault();
    try {
      tell({ failure: event.error instanceof Error ? event.error : new Error(event.message) });
    } catch {
      // The error holds something that cannot be cloned, such as a function for its cause.
      tell({ failure: new Error(event.message) });
    }
    exitThread();
  });
  const boot = ({ data: { data, lock, port, page, text } }: MessageEvent<Launch>): void => {
    starterPort = page;
    workerText = text;
    const live = (): Promise<never> => {
      tell({ locked: true });
      port.start();
      // The listener does not run in this call, where an error would let go of the lock.
      queueMicrotask(() => listener(data, port));
      return new Promise(() => {});
    };
    navigator.locks.request(lock, live).catch(reportError);
  };
  addEventListener("message", boot, { once: true });
}

export function adoptThread(onUnhandledRejection: (reason: unknown) => void): void {
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    onUnhandledRejection(event.reason);
  });
}

export function onExit(listener: () => void): void {
  exitListeners.push(listener);
}

/** Ends this thread. The current task still runs to its end. */
export function exitThread(): void {
  for (const listener of exitListeners.splice(0)) listener();
  close();
}
