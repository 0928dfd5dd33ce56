// A program may hold two versions of this package, and neither can use the other's objects. Each marks its classes
// under a key that all versions share, so that an error can name both.

declare const __VERSION__: string;

export const VERSION: string = __VERSION__;

const VERSION_KEY = Symbol.for("millrace.version");

export function markWithVersion(classes: { prototype: object }[]): void {
  for (const { prototype } of classes) Object.defineProperty(prototype, VERSION_KEY, { value: VERSION });
}

/** Returns the version of the package that made `value`, if any did. */
export function versionOf(value: unknown): string | undefined {
  if (typeof value !== "object" || value === null || !(VERSION_KEY in value)) return undefined;
  const version = value[VERSION_KEY];
  return typeof version === "string" ? version : undefined;
}

/** Does the same as `versionOf`, but only if that is not this version. */
export function otherVersionOf(value: unknown): string | undefined {
  const version = versionOf(value);
  return version === VERSION ? undefined : version;
}
