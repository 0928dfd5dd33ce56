import type { Heap } from "../../shared/memory/heap.js";
import { showLoading } from "../pool/worker-load.js";
import { type Loaded, load, type WorkerServices } from "../task/load.js";
import { codeOf, internedCodeOf } from "./fiber-record.js";

/** Keeps the function for each piece of interned code, so that a thread compiles or imports it only once. */
export class CodeCache {
  private readonly heap: Heap;
  private readonly worker: WorkerServices;
  private readonly byAddress = new Map<number, Loaded | Promise<Loaded>>();

  constructor(heap: Heap, worker: WorkerServices) {
    this.heap = heap;
    this.worker = worker;
  }

  /** Returns a fiber's function if this thread has loaded it, or is loading it. */
  find(record: number): Loaded | Promise<Loaded> | undefined {
    return this.byAddress.get(internedCodeOf(this.heap, record));
  }

  /** Loads a fiber's function. It never throws, and a failure is not remembered. */
  load(record: number): Loaded | Promise<Loaded> {
    const { heap, byAddress } = this;
    const address = internedCodeOf(heap, record);
    let loaded: Loaded | Promise<Loaded>;
    try {
      loaded = load(codeOf(heap, record), this.worker);
    } catch (error) {
      return Promise.reject(error);
    }
    if (loaded instanceof Promise) showLoading(heap, loaded);
    if (address === 0) return loaded;
    byAddress.set(address, loaded);
    if (loaded instanceof Promise) {
      loaded.then(
        (done) => byAddress.set(address, done),
        () => byAddress.delete(address),
      );
    }
    return loaded;
  }
}
