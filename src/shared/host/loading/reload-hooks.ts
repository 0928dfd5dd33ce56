// This module hook sends each import of a module that has been renewed to its latest instance, and reports what a
// module imports. It is a bundle of its own, since Node may run hooks on a separate thread. Each side reads the port
// between them only when it needs to.

import type { ResolveFnOutput, ResolveHookContext } from "node:module";
import type { MessagePort } from "node:worker_threads";
import { attempt } from "../../loading/registration.js";
import { drainPort, type Renewal, type Sighting, SURVEY } from "./reload-protocol.js";
import { withAttempt, withoutAttempt } from "./reloading.js";

type Resolving = ResolveFnOutput | Promise<ResolveFnOutput>;

/** A surveyed module gets this in place of each import, so that nothing more is loaded. */
const STUB: ResolveFnOutput = { url: "node:path", format: "builtin", importAttributes: {}, shortCircuit: true };

const attempts = new Map<string, number>();
let port: MessagePort;
let sightings = 0;

export function initialize(given: MessagePort): void {
  port = given;
}

export function resolve(
  specifier: string,
  context: ResolveHookContext,
  next: (specifier: string, context: ResolveHookContext) => Resolving,
): Resolving {
  // `require` forgets a module that has failed, and needs no help.
  if ([...context.conditions].includes("require")) return next(specifier, context);
  for (const [url, attempt] of drainPort<Renewal>(port)) attempts.set(url, attempt);
  const { parentURL = "", importAttributes } = context;
  const surveyed = SURVEY.test(parentURL);
  const parent = withoutAttempt(parentURL.replace(SURVEY, ""));
  const order = sightings++;

  const found = (resolved: ResolveFnOutput): ResolveFnOutput => {
    const url = withoutAttempt(resolved.url);
    if (parent !== parentURL && url.startsWith("file:")) {
      port.postMessage({ parent, url, attributes: { ...importAttributes }, surveyed, order } satisfies Sighting);
    }
    if (surveyed) return STUB;
    return attempts.has(url) ? { ...resolved, url: withAttempt(url, attempts.get(url)) } : resolved;
  };
  const missing = (error: unknown): ResolveFnOutput => {
    if (surveyed) return STUB;
    throw error;
  };
  // Other hooks know the parent by its own URL.
  return attempt(
    () => next(specifier, parent === parentURL ? context : { ...context, parentURL: parent }),
    found,
    missing,
  );
}
