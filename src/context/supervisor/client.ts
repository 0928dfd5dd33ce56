// Each thread has a port to the supervisor. It carries only attachments, and is never on the path of a message or of an
// ordinary spawn.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { host } from "../../shared/host/index.js";
import type { Endpoint } from "../../shared/host/threads.js";
import { objectIdOf } from "../../shared/memory/objects.js";
import { guard } from "../../shared/runtime/guard.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import type { SupervisorLink } from "../../shared/runtime/role-parts.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { claimAttachment, isLost } from "../attachments/attachment-record.js";
import { closeIfPort, type Demand, type Letter } from "../attachments/letters.js";
import { moving } from "../attachments/transfer.js";

interface Expected {
  attachment: number;
  /** Each of these gets the item, or `undefined` if it is lost. */
  takers: ((item: object | undefined) => void)[];
}

function supervisorFailed(): WorkerDiedError {
  return new WorkerDiedError(
    "A part of this value is lost: the worker that sent it was terminated too soon, or the thread that starts " +
      "millrace's workers has failed, or could not pass it on",
  );
}

/**
 * A pool thread is connected from its start. The subclasses, for the other threads, connect when they first need to.
 */
export class SupervisorClient implements SupervisorLink {
  protected readonly runtime: Runtime;
  protected port: Endpoint | undefined = undefined;
  /** This thread waits for the items of these attachments, by their ids. */
  private readonly expected = new Map<number, Expected>();

  constructor(runtime: Runtime, supervisor?: Endpoint) {
    this.runtime = runtime;
    if (supervisor !== undefined) this.use(supervisor);
  }

  startIfWanted(): void {}

  post(message: object, moved: object[]): void {
    const port = this.connectedPort();
    moving(moved, () => port.postMessage(message, moved as Transferable[]));
  }

  async fetch(attachments: number[]): Promise<object[]> {
    const { runtime, expected } = this;
    const { heap } = runtime;
    const port = this.connectedPort();
    const demand: Demand = { millrace: "demand", thread: heap.thread, ids: [] };
    const expect = (attachment: number, take: Expected["takers"][0]): void => {
      const id = objectIdOf(heap, attachment);
      if (isLost(heap, attachment)) take(undefined);
      else if (expected.get(id)?.takers.push(take) === undefined) {
        expected.set(id, { attachment, takers: [take] });
        if (!claimAttachment(heap, attachment)) demand.ids.push(id);
      }
    };
    const arrivals = attachments.map((each) => new Promise<object | undefined>((resolve) => expect(each, resolve)));
    if (demand.ids.length > 0) port.postMessage(demand, []);
    // The port does not hold the event loop, and the quiescence protocol knows nothing of it.
    const release = guard(runtime, KeepAlive.AWAITED | KeepAlive.GUARDED);
    const items = await Promise.all(arrivals);
    release();
    if (items.includes(undefined)) throw supervisorFailed();
    return items as object[];
  }

  /** Sets `port`, by way of `use`, if it can. */
  protected connect(): void {}

  protected use(port: Endpoint): void {
    this.port = port;
    port.addEventListener("message", ({ data }) => {
      const letter = data as Letter | undefined;
      if (letter?.millrace !== "handover") return;
      host.adoptBuffers?.(letter.items);
      for (const [index, id] of letter.ids.entries()) this.arrive(id, letter.items[index]);
    });
  }

  /** Stops waiting for the items that a dead supervisor had. */
  protected giveUpLost(): void {
    for (const [id, { attachment }] of this.expected) if (isLost(this.runtime.heap, attachment)) this.arrive(id);
  }

  private arrive(id: number, item?: object): void {
    // An item that nobody expects was meant for a thread that had this slot before.
    for (const take of this.expected.get(id)?.takers ?? [closeIfPort]) take(item);
    this.expected.delete(id);
  }

  protected connectedPort(): Endpoint {
    if (this.port === undefined) this.connect();
    if (this.port === undefined) throw supervisorFailed();
    return this.port;
  }
}
