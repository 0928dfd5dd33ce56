// A value that is too large for one message lies in a bucket of the broker's object store, and its message names it.

import type { ObjectResult, ObjectStore } from "@nats-io/obj";
import { BrokerError } from "../base/errors.js";
import { runtime } from "../base/runtime.js";
import { LONGEST_REQUEST_MS, OBJECT_CHUNK_BYTES } from "../base/tuning.js";
import { grace, ignore } from "../base/waits.js";
import { tooLarge } from "../format/encode.js";
import { type Envelope, seal } from "../format/envelope.js";
import { randomToken } from "../format/names.js";
import type { Broker } from "./broker.js";
import { Code, hasCode, Stall } from "./faults.js";
import { checkCreated, createdMeanwhile, ensureStream, findStream } from "./streams.js";

/** This is a message that is ready to be stored. */
export interface Parcel {
  data: Buffer;
  object?: string;
}

/** A bucket keeps its objects as long, and in as many copies, as the stream that names them. */
type Keeping = () => { max_age: number; num_replicas: number };

export class MissingObject extends BrokerError {}

/** The object has left a tombstone, so whoever got its message earlier has dealt with it. */
export class RemovedObject extends MissingObject {}

export class Objects {
  private readonly broker: Broker;
  private readonly bucket: string;
  private readonly stream: string;
  private readonly keeping: Keeping;
  private store: ObjectStore | undefined = undefined;

  constructor(broker: Broker, bucket: string, keeping: Keeping) {
    this.broker = broker;
    this.bucket = bucket;
    this.stream = `OBJ_${bucket}`;
    this.keeping = keeping;
  }

  /** Returns the message for a value. Only if the value must first be stored is that a promise. */
  wrap(envelope: Envelope, value: Buffer, signal?: AbortSignal): Parcel | Promise<Parcel> {
    const data = value.length < this.broker.largestMessage ? seal(envelope, value) : value;
    if (data.length < this.broker.largestMessage) return { data };
    const object = randomToken();
    return this.use(
      "store a large value",
      (store, timeout) => store.put({ name: object }, chunksOf(value, signal), { timeout }),
      signal,
    ).then(
      () => ({ data: seal({ ...envelope, object }), object }),
      (error: unknown) => {
        throw signal?.aborted ? signal.reason : error;
      },
    );
  }

  load(name: string): Promise<Buffer> {
    return this.use("load a large value", async (store) => {
      const result = await store.get(name);
      if (result !== null) return this.read(result);
      const Missing = (await store.info(name))?.deleted ? RemovedObject : MissingObject;
      throw new Missing("A large value is gone from the broker's object store. It has expired, or was deleted.");
    });
  }

  /** Never rejects. What it fails to remove expires, or is swept. */
  async remove(name: string | undefined): Promise<void> {
    if (name !== undefined) await this.use("remove a large value", (store) => store.delete(name)).catch(ignore);
  }

  /** Removes all that was stored before a time on the broker's clock, halves of objects and tombstones included. */
  async sweep(before: number): Promise<void> {
    const { streams } = this.broker.manager;
    for (;;) {
      const state = (await findStream(this.broker, this.stream))?.state;
      if (!state?.messages || Date.parse(state.first_ts) >= before) return;
      const first = await streams.getMessage(this.stream, { seq: state.first_seq });
      if (first === null || (await streams.purge(this.stream, { filter: first.subject })).purged === 0) return;
    }
  }

  /** Brings the bucket, if there is one, in line with its stream. It makes one try. */
  async adjust(): Promise<void> {
    if ((await findStream(this.broker, this.stream)) !== undefined) await this.applyKeeping();
  }

  /** Deletes the bucket, if there is one. It makes one try. */
  async destroy(): Promise<void> {
    this.store = undefined;
    if ((await findStream(this.broker, this.stream)) !== undefined)
      await this.broker.manager.streams.delete(this.stream);
  }

  private async applyKeeping(): Promise<void> {
    const keeping = this.keeping();
    // The broker refuses a window that is longer than the age.
    const window = keeping.max_age > 0 ? { duplicate_window: Math.min(keeping.max_age, 1e9) } : {};
    await ensureStream(this.broker, { name: this.stream }, { ...keeping, ...window });
  }

  /** Finds the bucket or creates it. It makes one try. */
  private async open(): Promise<ObjectStore> {
    const { broker } = this;
    const { max_age: ttl, num_replicas: replicas } = this.keeping();
    const store = await new broker.clients.objects.Objm(broker.jetstream).create(this.bucket, { ttl, replicas });
    const info = await findStream(broker, this.stream);
    if (info === undefined) throw new Stall("the bucket is gone");
    await checkCreated(broker, info);
    return store;
  }

  private use<T>(what: string, action: (store: ObjectStore, timeout: number) => Promise<T>, signal?: AbortSignal) {
    const { broker } = this;
    const attempt = async (timeout: number): Promise<T> => {
      const known = this.store;
      try {
        this.store ??= await this.open();
        return await action(this.store, timeout);
      } catch (error) {
        this.store = undefined;
        if (await createdMeanwhile(broker, this.stream, error)) throw new Stall("the bucket is being created");
        throw known !== undefined && hasCode(error, Code.STREAM_NOT_FOUND) ? new Stall("the bucket is gone") : error;
      }
    };
    return broker.retry(what, attempt, signal);
  }

  /** The client's own way to read an object waits for ever if the broker restarts meanwhile. */
  private async read({ info, data, error }: ObjectResult): Promise<Buffer> {
    const reader = data.getReader();
    let stalled = false;
    const giveUp = (): void => {
      stalled = true;
      reader.cancel().catch(ignore);
    };
    error.catch(ignore);
    const stopListening = this.broker.listen({ onDisconnect: giveUp, onLoss: giveUp });
    try {
      if (info.size > runtime.limits().maxMessageBytes) throw tooLarge();
      const chunks: Uint8Array[] = [];
      for (;;) {
        const { done, value } = await reader.read().finally(grace(LONGEST_REQUEST_MS, giveUp));
        if (stalled) throw new Stall("a large value stopped coming");
        if (done) return Buffer.concat(chunks);
        chunks.push(value);
      }
    } finally {
      stopListening();
      giveUp();
    }
  }
}

/** Given one large piece, the client would copy all the rest of it for each chunk. */
function chunksOf(value: Buffer, signal: AbortSignal | undefined): ReadableStream<Uint8Array> {
  let offset = 0;
  return new ReadableStream({
    pull(controller): void {
      signal?.throwIfAborted();
      controller.enqueue(value.subarray(offset, offset + OBJECT_CHUNK_BYTES));
      offset += OBJECT_CHUNK_BYTES;
      if (offset >= value.length) controller.close();
    },
  });
}
