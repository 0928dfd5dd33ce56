// These functions turn paths into URLs, on Node and its imitators.

/** This matches a path that starts with a drive or a server, which only Windows has. */
const WINDOWS_PATH = /^([a-z]:[\\/]|\\\\)/i;

export function urlOfPath(path: string): string {
  // The prefix that lifts Windows' limit on a path's length has no place in a URL.
  const plain = path.replace(/^\\\\\?\\UNC\\/i, "\\\\").replace(/^\\\\\?\\(?=[a-z]:)/i, "");
  const windows = process.platform === "win32" || WINDOWS_PATH.test(plain);
  return process.getBuiltinModule("node:url").pathToFileURL(plain, { windows }).href;
}

/** Returns the URL under which the engine knows a module, which is that of its file once links have been followed. */
export function realUrlOf(url: string): string {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? "").split(" ")];
  const keepsLinks = flags.includes("--preserve-symlinks") || process.env.NODE_PRESERVE_SYMLINKS === "1";
  if (!url.startsWith("file:") || keepsLinks) return url;
  try {
    const { search, hash } = new URL(url);
    const { fileURLToPath, pathToFileURL } = process.getBuiltinModule("node:url");
    return pathToFileURL(process.getBuiltinModule("node:fs").realpathSync(fileURLToPath(url))).href + search + hash;
  } catch {
    // Whoever loads the file gets this error again, and reports it.
    return url;
  }
}
