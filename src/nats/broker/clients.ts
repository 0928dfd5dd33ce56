// The NATS clients are optional peer dependencies, so they are loaded only when a connection is made.

import type * as JetStream from "@nats-io/jetstream";
import type * as Objects from "@nats-io/obj";
import type * as Transport from "@nats-io/transport-node";

export interface Clients {
  transport: typeof Transport;
  jetstream: typeof JetStream;
  objects: typeof Objects;
}

/** The clients are CommonJS, and not every loader finds all of such a module's names. */
function exportsOf<M>(module: M): M {
  return (module as { default?: M }).default ?? module;
}

export async function loadClients(): Promise<Clients> {
  try {
    return {
      transport: exportsOf(await import("@nats-io/transport-node")),
      jetstream: exportsOf(await import("@nats-io/jetstream")),
      objects: exportsOf(await import("@nats-io/obj")),
    };
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).endsWith("MODULE_NOT_FOUND")) throw error;
    throw new Error(
      "millrace/nats needs the NATS clients. Run: npm install @nats-io/transport-node @nats-io/jetstream @nats-io/obj",
      { cause: error },
    );
  }
}
