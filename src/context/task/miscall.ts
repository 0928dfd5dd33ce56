// These types exist only to improve the compiler's errors for a call of the form `spawn(options?, fn, …args)`.
//
// When no overload fits, TypeScript prefers one that has a wrong argument to one that has too few, and of those it
// prefers the last. So a missing argument would be blamed on `fn`, for not being options. Two things prevent that:
//   1. The overload with options drops out, by its number of parameters, if the first argument is a function.
//   2. A last overload, which no call fits, names what is missing.
//
// `Parameters`, `ReturnType` and a `spawn` that is passed as a value all see the last overload, with each type
// parameter at its constraint. In that form it is the same as the overload with options.

import type { Spawnable, Task } from "./task.js";

/**
 * For the type checker only. It is `never`, but a function that is given in its place sets the arguments `A`, of which
 * the call then has too few.
 */
export type Misplaced<A extends unknown[]> = [A] extends [never] ? Spawnable<A, unknown> : never;

/** The call lacks these arguments for its function. */
export interface MissingArguments<Missing> {
  readonly missing: Missing;
}

/** These are the parameters that the arguments leave over. */
type LeftOver<P extends unknown[], Given> = Given extends [unknown, ...infer More]
  ? P extends [unknown, ...infer Rest]
    ? LeftOver<Rest, More>
    : []
  : P;

/**
 * These are the parameters with which a call fails in the clearest way, once its function has been found. If it has the
 * right number of arguments they are one too many, which leaves the error to the real overloads.
 */
type Verdict<Before extends unknown[], P extends unknown[], Given extends unknown[], Supplied extends unknown[]> =
  LeftOver<P, [...Supplied, ...Given]> extends infer Missing extends [unknown, ...unknown[]]
    ? [...Before, fn: MissingArguments<Missing>, ...args: unknown[]]
    : [...Supplied, ...Given]["length"] extends P["length"]
      ? [...Before, fn: never, ...given: Given, more: never]
      : [...Before, fn: MissingArguments<[]>, ...args: LeftOver<P, Supplied>];

/**
 * For the type checker only. These are the parameters of an overload that the arguments `Call` never fit. The function
 * gets the `Supplied` arguments from the package itself. The first branch is where `Call` is inferred. It is taken only
 * when the compiler erases `Call` to compare signatures, and then lets whatever implements the real overloads pass.
 */
export type Miscall<Call extends unknown[], Usual extends unknown[], Supplied extends unknown[] = []> = [Call] extends [
  symbol,
]
  ? Call
  : unknown[] extends Call
    ? Usual
    : Call extends [((...args: infer P) => unknown) | Task<infer P>, ...infer Given]
      ? Verdict<[], P, Given, Supplied>
      : Call extends [unknown, ((...args: infer P) => unknown) | Task<infer P>, ...infer Given]
        ? Verdict<[options: unknown], P, Given, Supplied>
        : [fn: never];
