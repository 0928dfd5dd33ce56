// In Firefox, the page starts and ends the pool threads, when the supervisor asks it to.
//
// While anything watches Firefox's workers, as WebDriver does, `new Worker()` inside a worker now and then never
// returns. On a page it always does. Starts lose nothing by the detour, since Firefox needs the page's thread for every
// one of them anyway.

import type { ThreadOptions } from "../threads.js";

export type OnExit = ThreadOptions["onExit"];

/** This is all that differs between two workers of one script. */
export interface WorkerOrder {
  data: unknown;
  name: string;
  supervises: boolean | undefined;
  /** The worker talks to whoever ordered it through this port. */
  port: MessagePort;
}

/** A message through `control` ends the worker, and the one message that comes back says that it has ended. */
type Request = WorkerOrder & { control: MessagePort };

/** Says whether this is a page in Firefox, whose engine is the only one with an `InternalError`. */
export function isFirefoxPage(): boolean {
  return "InternalError" in globalThis && "document" in globalThis;
}

/** Asks the page at the other end of `page` for a worker. Returns the function that ends that worker. */
export function orderFromPage(page: MessagePort, order: WorkerOrder, onExit: OnExit): () => void {
  const { port1: own, port2: control } = new MessageChannel();
  own.onmessage = ({ data }: MessageEvent<Parameters<OnExit>>) => {
    own.close();
    onExit(...data);
  };
  page.postMessage({ ...order, control } satisfies Request, [order.port, control]);
  return () => own.postMessage(0);
}

/** This is the page's side. It takes the orders of one supervisor. */
export class PageStarter {
  private readonly channel = new MessageChannel();
  private readonly start: (order: WorkerOrder, onExit: OnExit) => () => void;
  /** Each worker that has not ended has the function here that ends it. */
  private readonly running = new Set<() => void>();
  private afterLast: (() => void) | undefined;
  /** The supervisor gets this port, for `orderFromPage`. */
  readonly port = this.channel.port2;

  constructor(start: (order: WorkerOrder, onExit: OnExit) => () => void) {
    this.start = start;
    this.channel.port1.onmessage = ({ data }: MessageEvent<Request>) => this.serve(data);
  }

  /** Ends every worker, as the death of its creator would have, and calls `then` once they have all stopped. */
  close(then: () => void): void {
    this.channel.port1.onmessage = null;
    this.channel.port1.close();
    this.afterLast = then;
    if (this.running.size === 0) then();
    for (const terminate of this.running) terminate();
  }

  private serve({ control, ...order }: Request): void {
    const report: OnExit = (...exit) => {
      control.onmessage = null;
      control.postMessage(exit);
    };
    try {
      const terminate = this.start(order, (...exit) => {
        report(...exit);
        this.running.delete(terminate);
        if (this.running.size === 0) this.afterLast?.();
      });
      this.running.add(terminate);
      control.onmessage = terminate;
    } catch (error) {
      report(undefined, error);
    }
  }
}
