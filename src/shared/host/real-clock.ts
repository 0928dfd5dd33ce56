// Tests replace the global clocks and timers with ones that stand still. The runtime spins, sleeps and gives up by the
// clock, so each host finds the real ones with these functions.

/** The fake timers of Jest, Vitest and Sinon mark each thing that they install with their clock. */
interface Fake {
  clock?: Record<string, unknown>;
}

export function isFake(installed: unknown): boolean {
  return (installed as Fake | undefined)?.clock !== undefined;
}

/** Returns `owner[name]`, or what was there before fake timers replaced it. */
export function unfaked<O, K extends keyof O & string>(owner: O, name: K): O[K] {
  const installed = owner[name];
  return ((installed as Fake).clock?.[`_${name}`] as O[K] | undefined) ?? installed;
}

/** Returns a function that reads a clock. A spy is put on the object itself, so the prototype's method comes first. */
export function readerOf(clock: { now(): number }): () => number {
  return ((Object.getPrototypeOf(clock).now ?? clock.now) as () => number).bind(clock);
}
