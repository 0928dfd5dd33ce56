// These functions read parts of users' files, on Node and its imitators.

import type { Stats } from "node:fs";
import { quote } from "../../base/text.js";
import type { Files, ReadAt } from "../files.js";

const AS_STREAM = "Save its content to a file first, or read it as a stream and give that to mapStream().";

function unreadable(path: string, why: string, options?: ErrorOptions): Error {
  return new Error(`Cannot read ${quote(path)} in parts: ${why}`, options);
}

/** Says what an error of the system means for the user. */
function explain(path: string, { code, message }: NodeJS.ErrnoException): string {
  if (code === "EACCES" || code === "EPERM") return "permission is denied. Let this process's user read it.";
  if (code !== "ENOENT" && code !== "ENOTDIR") return message;
  if (process.getBuiltinModule("node:path").isAbsolute(path)) return "there is no such file. Check the path.";
  return `there is no such file. Check the path, which is relative to ${quote(process.cwd())}.`;
}

/** Makes a call to the system. Its error keeps its `code`, and gets a message that names the path. */
function attempt<R>(path: string, call: () => R): R {
  try {
    return call();
  } catch (error) {
    const cause = error as NodeJS.ErrnoException;
    throw Object.assign(unreadable(path, explain(path, cause), { cause }), { code: cause.code });
  }
}

function checkRegular(path: string, stats: Stats): void {
  if (stats.isFile()) return;
  if (stats.isDirectory()) {
    throw Object.assign(unreadable(path, "it is a folder. Give the path of a file in it."), { code: "EISDIR" });
  }
  const kind = stats.isFIFO() ? "pipe" : stats.isSocket() ? "socket" : "device";
  throw unreadable(path, `it is a ${kind}, and not a regular file. ${AS_STREAM}`);
}

export const files: Files = {
  pathOfUrl: (url) => process.getBuiltinModule("node:url").fileURLToPath(url),

  withFile<R>(path: string, body: (read: ReadAt, size: number) => R): R {
    const fs = process.getBuiltinModule("node:fs");
    // This comes first, because opening a pipe waits for its writer, and closing it again would break that writer.
    const stats = attempt(path, () => fs.statSync(path));
    checkRegular(path, stats);
    const descriptor = attempt(path, () => fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK));
    const read: ReadAt = (bytes, position) =>
      attempt(path, () => fs.readSync(descriptor, bytes, 0, bytes.length, position));
    try {
      // The size is asked for again, since an empty file may just have been written to.
      if (stats.size === 0 && read(new Uint8Array(1), 0) > 0 && fs.fstatSync(descriptor).size === 0) {
        throw unreadable(path, `it has content but reports no size, as the files of /proc do. ${AS_STREAM}`);
      }
      return body(read, stats.size);
    } finally {
      fs.closeSync(descriptor);
    }
  },
};
