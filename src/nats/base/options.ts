// These are the tables of the options that `millrace/nats` takes. Those that make something in the broker are strict,
// since a misspelt option might have been `replicas`.

import { abortSignal, aFunction, aString, checkedLater, duration, wholeNumber } from "../../shared/base/checks.js";
import type { Checks, OptionTable } from "../../shared/base/option-table.js";
import type { ConnectOptions, QueueOptions, RemoteContextOptions, RemoteSpawnOptions, ServeOptions } from "./api.js";
import { LONGEST_MS, MOST_REPLICAS, SHORTEST_LEASE_MS, SHORTEST_RETENTION_MS } from "./tuning.js";

function strictTable<O>(call: string, checks: Checks<O>): OptionTable<O> {
  return { call, usage: `${call} takes an object of options`, checks, strict: true };
}

const QUEUE: Checks<QueueOptions> = {
  lease: (what, value) => wholeNumber(what, value, SHORTEST_LEASE_MS, LONGEST_MS),
  replicas: (what, value) => wholeNumber(what, value, 1, MOST_REPLICAS),
};

const TASK_QUEUE: Checks<Omit<RemoteContextOptions, "attempts">> = {
  ...QUEUE,
  retention: (what, value) => wholeNumber(what, value, SHORTEST_RETENTION_MS, LONGEST_MS),
};

export const CHANNEL_OPTIONS: OptionTable = strictTable<QueueOptions>("channel()", QUEUE);

export const CONTEXT_OPTIONS: OptionTable = strictTable<RemoteContextOptions>("context()", {
  attempts: (what, value) => wholeNumber(what, value, 1),
  ...TASK_QUEUE,
});

export const SERVE_OPTIONS: OptionTable = strictTable<ServeOptions>("serve()", {
  modules: checkedLater,
  threads: checkedLater,
  killAfter: checkedLater,
  resourceLimits: checkedLater,
  setup: checkedLater,
  onError: aFunction,
  ...TASK_QUEUE,
});

export const REMOTE_SPAWN_OPTIONS: OptionTable<RemoteSpawnOptions> = {
  call: "A remote spawn()",
  checks: { name: aString, signal: abortSignal, timeout: duration },
};

/** All but the first two are the NATS client's, which checks them itself. */
export const CONNECT_OPTIONS: OptionTable<ConnectOptions> = {
  call: "connect()",
  checks: {
    replicas: QUEUE.replicas,
    outageTimeout: duration,
    authenticator: checkedLater,
    debug: checkedLater,
    ignoreAuthErrorAbort: checkedLater,
    ignoreClusterUpdates: checkedLater,
    inboxPrefix: checkedLater,
    maxPingOut: checkedLater,
    maxReconnectAttempts: checkedLater,
    name: checkedLater,
    noAsyncTraces: checkedLater,
    noEcho: checkedLater,
    noRandomize: checkedLater,
    pass: checkedLater,
    pedantic: checkedLater,
    pingInterval: checkedLater,
    port: checkedLater,
    reconnect: checkedLater,
    reconnectDelayHandler: checkedLater,
    reconnectJitter: checkedLater,
    reconnectJitterTLS: checkedLater,
    reconnectTimeWait: checkedLater,
    reconnectToServer: checkedLater,
    resolve: checkedLater,
    servers: checkedLater,
    timeout: checkedLater,
    tls: checkedLater,
    token: checkedLater,
    user: checkedLater,
    verbose: checkedLater,
    waitOnFirstConnect: checkedLater,
  },
};
