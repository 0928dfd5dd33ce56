// These functions find a file by the name that its importer gives it.

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;
/** This matches the files that a parser of JavaScript cannot read as they are. */
export const COMPILED = /\.([cm]?ts|[jt]sx)$/;

const JAVASCRIPT = /\.([cm]?)jsx?$/;

export function isTypeScript(url: string): boolean {
  return TYPESCRIPT.test(url.replace(/[?#].*/, ""));
}

/** Says whether a specifier names a file, and not a package or an alias. */
export function isRelative(specifier: string): boolean {
  return /^(\.\.?(\/|$)|\/|file:)/.test(specifier);
}

export function isFile(path: string | URL): boolean {
  try {
    return process.getBuiltinModule("node:fs").statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    // Whoever loads the file gets this error again, and reports it.
    return false;
  }
}

/** Returns the file that `require` finds under `name` from the file or folder `place`, if there is one. */
export function resolveFrom(place: string, name: string): string | undefined {
  try {
    return process.getBuiltinModule("node:module").createRequire(place).resolve(name);
  } catch {
    return undefined;
  }
}

/**
 * Returns `href` if there is such a file, and else what TypeScript takes it for, such as jobs.ts for jobs.js or for
 * jobs.
 */
export function locate(href: string): string {
  if (!href.startsWith("file:") || isFile(new URL(href))) return href;
  const url = new URL(href);
  const { pathname } = url;
  const endings = [".ts", ".tsx", ".js"];
  const candidates = JAVASCRIPT.test(pathname)
    ? [".$1ts", ".$1tsx"].map((ending) => pathname.replace(JAVASCRIPT, ending))
    : [pathname, `${pathname}/index`].flatMap((stem) => endings.map((ending) => stem + ending));
  for (const candidate of candidates) {
    url.pathname = candidate;
    if (isFile(url)) return url.href;
  }
  return href;
}
