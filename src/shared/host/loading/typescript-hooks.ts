// These are the hooks with which a thread loads TypeScript. They are a bundle of their own, since Node may run hooks on
// a separate thread, and a thread that meets no TypeScript need not parse them.

import { Hooks } from "../../loading/hooks.js";

let hooks: Hooks;

/** This is called before any hook. `hasCompiler` says that the program has a compiler of its own for `require`. */
export function initialize(hasCompiler: boolean): void {
  hooks ??= new Hooks(hasCompiler);
}

export const resolve: Hooks["resolve"] = (...args) => hooks.resolve(...args);
export const load: Hooks["load"] = (...args) => hooks.load(...args);

/** Hooks `require` on the thread that calls it, and returns the hooks. */
export function hookRequire(hasCompiler: boolean): Hooks {
  initialize(hasCompiler);
  hooks.hookRequire();
  return hooks;
}
