// webpack runs a module only once, even if it throws, and gives its half-made exports to later imports. In the threads'
// bundle such a module is forgotten, so that a later spawn runs it again, and leaves alone those that have loaded.

import type { Compilation, Compiler } from "./webpack-types.js";

/** Has the runtime of the entry `chunkName` forget each module that fails. */
export function forgetFailedModules({ webpack }: Compiler, compilation: Compilation, chunkName: string): void {
  const { interceptModuleExecution, moduleCache } = webpack.RuntimeGlobals;
  class Forgetting extends webpack.RuntimeModule {
    generate(): string {
      // The exports of a module with top-level `await` are a promise, which has symbols of webpack's on it.
      return `${interceptModuleExecution}.push(function (options) {
  var factory = options.factory, module = options.module;
  function forget() { if (${moduleCache}[options.id] === module) delete ${moduleCache}[options.id]; }
  options.factory = function () {
    try { factory.apply(this, arguments); } catch (error) { forget(); throw error; }
    var result = module.exports;
    if (result instanceof Promise && Object.getOwnPropertySymbols(result).some(function (key) {
      return /^webpack/.test(key.description);
    })) result.catch(forget);
  };
});`;
    }
  }
  compilation.hooks.additionalTreeRuntimeRequirements.tap(chunkName, (chunk, requirements) => {
    if (chunk.name !== chunkName) return;
    requirements.add(interceptModuleExecution).add(moduleCache);
    compilation.addRuntimeModule(chunk, new Forgetting("forget failed modules"));
  });
}
