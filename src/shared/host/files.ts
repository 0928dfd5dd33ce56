// These types say what a host needs to read parts of users' files.

/** This fills `bytes` from a position in a file, and returns how many it got, which is 0 past the end. */
export type ReadAt = (bytes: Uint8Array, position: number) => number;

/** A host that has files gives these. Each error names the path, the cause and the fix. */
export interface Files {
  pathOfUrl(url: string): string;
  /** Calls `body` with a regular file and its size. The file is open only until `body` returns or throws. */
  withFile<R>(path: string, body: (read: ReadAt, size: number) => R): R;
}
