// Running users' code on Node: function text, and task modules.

interface CommonJsModule {
  exports: unknown;
  filename: string;
  paths: string[];
  _compile(source: string, filename: string): void;
}

/** As a CommonJS module at `base`: the one way to give `import()` a home without an experimental warning. */
export function compile(names: string[], expression: string, base: string): (...values: unknown[]) => unknown {
  const { Module } = process.getBuiltinModule("node:module");
  const { fileURLToPath } = process.getBuiltinModule("node:url");
  const path = process.getBuiltinModule("node:path");
  const home = base.startsWith("file:") ? fileURLToPath(base) : base;
  // A name of its own, or stack traces would give this text's line numbers as the spawning file's.
  const filename = path.resolve(path.isAbsolute(home) ? path.dirname(home) : ".", "[inline fiber]");
  const module = new Module(filename) as unknown as CommonJsModule;
  module.filename = filename;
  module.paths = (Module as unknown as { _nodeModulePaths(from: string): string[] })._nodeModulePaths(
    path.dirname(filename),
  );
  module._compile(`"use strict"; module.exports = (${names.join()}) => (${expression}\n);`, filename);
  return module.exports as (...values: unknown[]) => unknown;
}

export function importModule(url: string): Promise<Record<string, unknown>> {
  return import(/* @vite-ignore */ /* webpackIgnore: true */ url);
}
