import { deepStrictEqual } from "node:assert";
import { Objm } from "@nats-io/obj";
import { expect } from "chai";
import { CHANNEL_MESSAGE, RESULT_MESSAGE, sampleValue, TASK_MESSAGE, VALUE_BYTES } from "../fixtures/nats-format-1.js";
import { importNats } from "../nats/support.js";
import { until } from "../support/expect.js";
import { startServer } from "./support/processes.js";
import { closeLater, freshBroker, jobs } from "./support/setting.js";

describe("what format 1 has left in a broker", () => {
  const setting = freshBroker();
  const queue = { retention: "workqueue", storage: "file" };

  it("is received from a channel", async () => {
    const { client, manager } = setting.raw;
    await manager.streams.add({
      ...queue,
      name: "MILLRACE_CHANNEL_old",
      description: "millrace channel, format 1, capacity 4",
      subjects: ["millrace.channel.old"],
      max_msgs: 4,
      discard: "new",
    });
    await (await new Objm(client).create("millrace_channel_old")).putBlob({ name: "large" }, VALUE_BYTES);
    await client.publish("millrace.channel.old", CHANNEL_MESSAGE);
    await client.publish("millrace.channel.old", '{"millrace":1,"kind":"value","id":"s-2","object":"large"}\n');
    const old = await setting.cluster.channel("old", 4);
    deepStrictEqual([await old.receive(), await old.receive()], [sampleValue(), sampleValue()]);
  });

  it("is run by a server, and a caller writes the same", async () => {
    const { client, manager, count } = setting.raw;
    await manager.streams.add({ ...queue, name: "MILLRACE_TASKS_old", subjects: ["millrace.tasks.old"] });
    await client.publish("millrace.tasks.old", TASK_MESSAGE);
    const ours = (await setting.cluster.context("old")).spawn(jobs.square, 7);
    await until(async () => (await count("MILLRACE_TASKS_old")) === 2);
    const written = (await manager.streams.getMessage("MILLRACE_TASKS_old", { seq: 2 })).string();
    expect(written.replace(/[\da-f]{24}/g, "c")).to.equal(TASK_MESSAGE);
    await startServer(setting.address, "old");
    expect(await ours).to.equal(49);
    const result = await manager.streams.getMessage("MILLRACE_RESULTS_old", { last_by_subj: "millrace.results.old.c" });
    expect(result.string()).to.equal(RESULT_MESSAGE);
  });
});

describe("the sweep of a channel's bucket", () => {
  const setting = freshBroker();

  it("removes what a dead sender left before a time, whole or not, and nothing later", async () => {
    const { Objects, openBroker } = await importNats("broker/objects", "broker/connection");
    const { client, manager } = setting.raw;
    const store = await new Objm(client).create("bucket");
    await client.publish("$O.bucket.C.half", "the start of an object");
    await store.putBlob({ name: "orphan" }, Buffer.alloc(300_000));
    const cutoff = Date.parse((await manager.streams.info("OBJ_bucket")).state.last_ts) + 1;
    await until(() => Date.now() > cutoff);
    await store.putBlob({ name: "wanted" }, Buffer.from("kept"));
    const objects = new Objects(closeLater(await openBroker({ servers: setting.address })), "bucket", () => ({}));
    await objects.sweep(cutoff);
    expect((await manager.streams.info("OBJ_bucket")).state.messages).to.equal(2);
    expect(Buffer.from(await store.getBlob("wanted")).toString()).to.equal("kept");
  });
});
