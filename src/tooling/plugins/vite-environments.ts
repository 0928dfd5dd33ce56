// This file tells what a hook is being called for. From Vite 6 on, the hook's `this` says so. Under Vite 5 it follows
// from the configuration and from the hook's last argument.

/** This is the `this` of a hook. */
export interface HookContext {
  environment?: { mode: string; config: { root: string; consumer: "client" | "server" } };
}

export interface Environment {
  root: string;
  /** The code is for a server, and not for a page. */
  server: boolean;
  /** Vite is serving modules one by one, and not building. */
  serving: boolean;
  /** Vite evaluates modules itself, as under Vitest, and so threads must load theirs from the disk as Node does. */
  unbundled: boolean;
  /** These are the references of the chunks that we have emitted for a server. */
  chunks: Set<string>;
}

interface Config {
  root: string;
  command: string;
  build: { ssr?: unknown };
}

export class Environments {
  private config: Config = { root: ".", command: "build", build: {} };
  private readonly chunks = new Set<string>();

  /** This plugin learns the configuration. */
  readonly plugin = {
    name: "millrace:environments",
    configResolved: (config: Config): void => {
      this.config = config;
    },
  };

  of({ environment }: HookContext, { ssr }: { ssr?: boolean } = {}): Environment {
    const { root, command, build } = this.config;
    const serving = environment ? environment.mode === "dev" : command === "serve";
    const server = environment ? environment.config.consumer === "server" : Boolean(serving ? ssr : build.ssr);
    return {
      root: environment?.config.root ?? root,
      server,
      serving,
      unbundled: serving && server,
      chunks: this.chunks,
    };
  }
}
