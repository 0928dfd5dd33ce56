// A file is cut in rounds. Each opens it, looks for some cuts and closes it again, all without waiting. So no descriptor
// is open while the consumer has control, and an iterator that is dropped leaves nothing behind. The reads are
// synchronous, because an asynchronous one would wait for a core behind the very threads that need its part.

import { mustBe, wholeNumber } from "../../shared/base/checks.js";
import { quote } from "../../shared/base/text.js";
import type { ReadAt } from "../../shared/host/files.js";
import { files, HAS_FILES, host } from "../../shared/host/index.js";
import { spreadingSize } from "./split-range.js";

const LINE_FEED = 10;
/**
 * The default size stays between these. A smaller part is not worth opening the file for. Node keeps the text of a part
 * of 1 MiB outside its heap, where only a full collection frees it.
 */
const SMALLEST_PART = 65_536;
const LARGEST_PART = 983_040;
/** The search for a cut reads this much at first, and twice as much each time that it finds none. */
const FIRST_READ = 1024;
const LARGEST_READ = 65_536;
/** A round ends after this time or this many parts, and then the event loop gets a turn. */
const ROUND_MS = 1;
const ROUND_PARTS = 256;

/**
 * This is one part of what `splitFile` covers. It holds whole lines, and is never empty.
 *
 * @example
 * ```ts
 * import { createReadStream, writeFileSync } from "node:fs";
 * import { text } from "node:stream/consumers";
 *
 * // The `end` of a read stream is inclusive.
 * const textOf = ({ path, start, end }: FilePart) => text(createReadStream(path, { start, end: end - 1 }));
 *
 * writeFileSync("words.txt", "mill\nrace");
 * const seen = [];
 * for await (const part of splitFile("words.txt", 1)) seen.push(await textOf(part));
 * console.log(seen); // [ 'mill\n', 'race' ]
 * ```
 */
export interface FilePart {
  /** This is the path as it was given, or that of the URL. */
  path: string;
  /** This is the offset of the part's first byte. */
  start: number;
  /** This is the offset after the part's last byte. */
  end: number;
}

/** This is one pass over a file. */
class Cutter {
  private readonly path: string;
  private readonly size: number;
  /** This is the file's size when the pass began. */
  private readonly total: number;
  private readonly bytes = new Uint8Array(LARGEST_READ);
  private start = 0;
  /** The current part's line feed is at this offset or later. A long line's search goes on from here. */
  private searched = 0;

  constructor(path: string, size: number | undefined) {
    this.path = path;
    this.total = files.withFile(path, (read, total) => {
      read(this.bytes.subarray(0, 2), 0);
      return total;
    });
    this.size = size ?? Math.min(Math.max(spreadingSize(this.total), SMALLEST_PART), LARGEST_PART);
    const mark = (this.bytes[0] << 8) | this.bytes[1];
    // A line feed has two bytes there, and other characters have its byte too, so a cut would garble the text.
    if (mark === 0xfffe || mark === 0xfeff) this.refuse("it starts with the mark of UTF-16. Save it as UTF-8.");
  }

  async *parts(): AsyncGenerator<FilePart> {
    while (this.start < this.total) {
      yield* files.withFile(this.path, (read) => this.round(read));
      if (this.start < this.total) await new Promise<void>((resolve) => host.nextTurn(resolve));
    }
  }

  private round(read: ReadAt): FilePart[] {
    const { path, size, total, bytes } = this;
    const parts: FilePart[] = [];
    const deadline = host.now() + ROUND_MS;
    let wanted = FIRST_READ;
    do {
      const from = Math.max(this.searched, Math.min(this.start + size, total) - 1);
      const count = read(bytes.subarray(0, Math.min(wanted, total - from)), from);
      if (count === 0) {
        this.refuse(`it has fewer than the ${total} bytes that it reported. Split a copy that does not change.`);
      }
      const found = bytes.subarray(0, count).indexOf(LINE_FEED);
      this.searched = from + (found < 0 ? count : found + 1);
      wanted = Math.min(2 * wanted, LARGEST_READ);
      if (found >= 0 || this.searched === total) {
        parts.push({ path, start: this.start, end: this.searched });
        this.start = this.searched;
        wanted = FIRST_READ;
      }
    } while (this.start < total && parts.length < ROUND_PARTS && host.now() < deadline);
    return parts;
  }

  private refuse(why: string): never {
    throw new Error(`Cannot read ${quote(this.path)} in parts: ${why}`);
  }
}

function pathOf(file: string | URL): string {
  // A URL may be of another realm, as under Jest.
  const text = typeof file === "string" ? file : file?.href;
  const isUrl = typeof text === "string" && text.startsWith("file://");
  mustBe("a string or a file: URL", () => isUrl || typeof file === "string")("path", text ?? file);
  return isUrl ? files.pathOfUrl(text) : text;
}

/**
 * Cuts a file into ranges of bytes that hold whole lines, so that each thread can read its own. The parts come in order
 * and cover the file once. Each has `size` bytes and the rest of its last line, so it ends after a line feed, or at the
 * file's end. The default size gives about 64 parts for each core, but is at least 64 KiB and at most 960 KiB.
 *
 * `path` may also be a `file:` URL. It reads only a little at each cut, and keeps no file open between parts, so the
 * iterator needs no closing. Each loop over it starts afresh, and covers the bytes that the file had then.
 *
 * - A header line or a byte order mark is in the part whose `start` is 0.
 * - Any line feed may be a cut, even one in a quoted field of a CSV file. A carriage return alone is never one.
 * - No character of UTF-8 is cut in two. UTF-16 cannot be cut like this, and is refused if it starts with its mark.
 *
 * @throws At once: `TypeError` or `RangeError` for a bad argument, and `Error` in a browser, which has no paths.
 * @throws From the loop: `Error` for a file that is missing or unreadable, with the system's `code`, such as `ENOENT`.
 * Also for a folder, a pipe, a socket, a device, a file that reports a wrong size as those of `/proc` do, and one that
 * has shrunk.
 * @example
 * ```ts
 * import { writeFileSync } from "node:fs";
 *
 * writeFileSync("rows.csv", "mill,1\nrace,2\n".repeat(50_000));
 * const counts = new Parallel("rows").mapStream(splitFile("rows.csv"), async ({ path, start, end }) => {
 *   const { open } = await import("node:fs/promises");
 *   const file = await open(path);
 *   const { buffer } = await file.read(Buffer.alloc(end - start), { position: start }).finally(() => file.close());
 *   return buffer.toString().split("\n").filter(Boolean).length;
 * });
 * let rows = 0;
 * for await (const count of counts) rows += count;
 * console.log(rows); // 100000
 * ```
 */
export function splitFile(path: string | URL, size?: number): AsyncIterable<FilePart> {
  if (!HAS_FILES)
    throw new Error("splitFile() needs a file system, which a browser lacks. Cut a Blob with splitRange(blob.size).");
  const plain = pathOf(path);
  if (size !== undefined) wholeNumber("size", size, 1);
  return {
    async *[Symbol.asyncIterator](): AsyncIterator<FilePart> {
      yield* new Cutter(plain, size).parts();
    },
  };
}
