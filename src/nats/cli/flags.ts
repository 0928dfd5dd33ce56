// This reads the command line and the environment of `millrace serve`.

import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { quote } from "../../shared/base/text.js";
import type { ConnectOptions, ServeOptions } from "../base/api.js";
import { checkName } from "../format/names.js";

export const HELP = `Usage: millrace serve --context NAME [flags] MODULE...

Runs the tasks that callers spawn in a context of a NATS broker. Only the
exports of the given modules are ever run. On SIGTERM or SIGINT it takes no
more tasks, finishes those that it runs, and ends. A second signal ends it now.

Flags:
  --context NAME           the context to serve
  --nats ADDRESS[,...]     the brokers (NATS_URL, or else 127.0.0.1:4222);
                           with tls:// in front, TLS is required
  --threads N              how many threads run tasks (one for each core)
  --kill-after MS          end the thread of a task that runs on this long
                           after it was cancelled (never)
  --max-message-bytes N    the largest arguments or result (256 MiB)
  --creds FILE             a NATS credentials file (NATS_CREDS)
  --tls-ca FILE            the certificate that the broker's is checked against
  --tls-cert FILE          this server's certificate, with --tls-key FILE
  --inbox-prefix SUBJECT   where answers come, for a user who may not use _INBOX

These change the context for all who use it, and are left alone unless given:
  --lease MS               a silent server's tasks run elsewhere after this (10000)
  --retention MS           the broker drops tasks and results after this (a day)
  --replicas N             how many brokers hold a copy (1)

A password or token comes from NATS_USER and NATS_PASSWORD, or NATS_TOKEN.
`;

export class UsageError extends Error {}

export interface Plan {
  context: string;
  connection: ConnectOptions;
  /** This is what the credentials file holds. */
  credentials: Buffer | undefined;
  maxMessageBytes: number | undefined;
  serving: ServeOptions;
}

const NAMES = [
  ...["context", "nats", "threads", "kill-after", "max-message-bytes", "inbox-prefix"],
  ...["creds", "tls-ca", "tls-cert", "tls-key", "lease", "retention", "replicas"],
];

/** Returns what the words ask for, or `undefined` if that is help. */
export function planOf(words: string[], environment: NodeJS.ProcessEnv): Plan | undefined {
  const { flags, modules } = parse(words);
  if (flags.has("help")) return undefined;
  const context = flags.get("context");
  if (context === undefined) throw new UsageError("--context is missing; name the context, as in --context images");
  if (modules.length === 0) throw new UsageError("no task module is given; name at least one, as in ./jobs.js");
  if (flags.has("tls-cert") !== flags.has("tls-key")) throw new UsageError("--tls-cert and --tls-key go together");

  const number = (name: string): number | undefined => {
    const text = flags.get(name);
    if (text === undefined || /^\d+$/.test(text)) return text === undefined ? undefined : Number(text);
    throw new UsageError(`--${name} takes a whole number, but got ${quote(text)}`);
  };
  const file = (name: string, path = flags.get(name)): Buffer | undefined => {
    try {
      return path === undefined ? undefined : readFileSync(path);
    } catch (error) {
      // The path is not shown, in case the secret itself was given in its place.
      throw new UsageError(`the file for --${name} cannot be read (${(error as NodeJS.ErrnoException).code})`);
    }
  };
  const [ca, cert, key] = ["tls-ca", "tls-cert", "tls-key"].map((name) => file(name)?.toString());
  const variable = (name: string): string | undefined => environment[name] || undefined;
  return {
    context: checkName("context", context),
    connection: {
      servers: (flags.get("nats") ?? variable("NATS_URL"))?.split(",").map((address) => address.trim()),
      name: `millrace serve ${context}`,
      inboxPrefix: flags.get("inbox-prefix"),
      user: variable("NATS_USER"),
      pass: variable("NATS_PASSWORD"),
      token: variable("NATS_TOKEN"),
      tls: (ca ?? cert) === undefined ? undefined : { ca, cert, key },
    },
    credentials: file("creds", flags.get("creds") ?? variable("NATS_CREDS")),
    maxMessageBytes: number("max-message-bytes"),
    serving: {
      modules,
      threads: number("threads"),
      killAfter: number("kill-after"),
      lease: number("lease"),
      retention: number("retention"),
      replicas: number("replicas"),
    },
  };
}

function parse(args: string[]): { flags: Map<string, string | undefined>; modules: string[] } {
  const options = Object.fromEntries(NAMES.map((name) => [name, { type: "string" as const }]));
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const flags = new Map<string, string | undefined>();
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const name = token.name === "h" ? "help" : token.name;
    if (name !== "help" && !NAMES.includes(name)) {
      throw new UsageError(`unknown flag ${quote(token.rawName)}; millrace serve --help lists them`);
    }
    if (name !== "help" && (token.value === undefined || (!token.inlineValue && token.value.startsWith("--")))) {
      throw new UsageError(`--${name} needs a value`);
    }
    flags.set(name, token.value);
  }
  return { flags, modules: positionals };
}
