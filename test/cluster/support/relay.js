import { once } from "node:events";
import { connect, createServer } from "node:net";
import { closeLater } from "./setting.js";

/** Starts a relay between clients and a broker, with which a test loses answers and cuts the link. */
export async function startRelay(broker) {
  const sockets = new Set();
  const relay = {
    /** While this is true, what the broker sends is lost. */
    deaf: false,
    /** What a client sends is lost if it matches this. */
    dropping: undefined,
    down: false,
    /** This is all that has been said, in both directions. */
    transcript: "",
    cut() {
      relay.down = true;
      for (const socket of sockets) socket.destroy();
    },
    mend() {
      Object.assign(relay, { deaf: false, dropping: undefined, down: false });
    },
    close() {
      relay.cut();
      return once(server.close(), "close");
    },
  };
  const server = createServer((client) => {
    if (relay.down) return void client.destroy();
    const upstream = connect(broker.port, "127.0.0.1");
    client.on("data", (data) => relay.dropping?.test(data.toString("latin1")) || upstream.write(data));
    upstream.on("data", (data) => relay.deaf || client.write(data));
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket
        .on("data", (data) => {
          relay.transcript += data.toString("latin1");
        })
        .on("error", () => {})
        .on("close", () => {
          sockets.delete(socket);
          client.destroy();
          upstream.destroy();
        });
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  relay.address = `127.0.0.1:${server.address().port}`;
  return closeLater(relay);
}
