// These types are what we use of webpack, which is no dependency of ours.

import type { WebpackModule } from "./loader-context.js";

interface Hook<Arguments extends unknown[]> {
  tap(name: string, listener: (...args: Arguments) => void): void;
  tapPromise(name: string, listener: (...args: Arguments) => Promise<unknown>): void;
}

interface Chunk {
  name?: string;
}

export interface Compiler {
  options: {
    experiments: { layers?: boolean };
    externalsPresets: { node?: boolean; web?: boolean };
    module: { rules: object[] };
  };
  hooks: {
    normalModuleFactory: Hook<
      [{ hooks: { beforeResolve: Hook<[{ request: string; contextInfo: { issuerLayer?: string } }]> } }]
    >;
    compilation: Hook<[Compilation]>;
    finishMake: Hook<[Compilation]>;
  };
  webpack: {
    NormalModule: {
      getCompilationHooks(compilation: Compilation): {
        readResource: { for(scheme: string): Hook<[{ resource: string; cacheable(flag: boolean): void }]> };
      };
    };
    RuntimeGlobals: { interceptModuleExecution: string; moduleCache: string };
    RuntimeModule: new (name: string) => object;
  };
}

export interface Compilation {
  compiler: Compiler;
  modules: Set<WebpackModule>;
  entries: Map<string, { dependencies: object[] }>;
  moduleGraph: { getModule(dependency: object | undefined): WebpackModule | null };
  outputOptions: { chunkFilename: unknown; module?: boolean };
  hooks: { additionalTreeRuntimeRequirements: Hook<[Chunk, Set<string>]> };
  rebuildQueue: { invalidate(module: WebpackModule): void };
  rebuildModule(module: WebpackModule, callback: (error?: Error) => void): void;
  addRuntimeModule(chunk: Chunk, module: object): void;
}
