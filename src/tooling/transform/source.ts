// A source is a file as plain JavaScript, together with the way back from there to what the user wrote.

import { fileURLToPath, pathToFileURL } from "node:url";
import remapping from "@jridgewell/remapping";
import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { getLineInfo } from "acorn";

/** This is what the transform reads. */
export interface Source {
  /** This is the file's absolute path. */
  path: string;
  /** This is JavaScript, with no types and no JSX. */
  code: string;
  /**
   * This source map, in JSON, leads from `code` to the file, where the two differ. A source in it that is no `file:`
   * URL is the file itself.
   */
  map?: string;
  /** This is the folder of a bundled project. Messages give paths from there, so that a bundle holds no others. */
  root?: string;
}

/** This is what the transform writes. The source map is JSON. */
export interface Output {
  code: string;
  map: string;
}

/** This is a place in the user's file. Lines count from 1, and columns from 0. */
export interface Place {
  path: string;
  line: number;
  column: number;
  /** This is the name that stands there, if a compiler has changed it. */
  name?: string;
}

/** Makes a function from offsets in `code` to places in the file. */
export function locator({ path, code, map }: Source): (offset: number) => Place {
  const trace = map === undefined ? undefined : new TraceMap(map);
  return (offset) => {
    const generated = getLineInfo(code, offset);
    const found = trace && originalPositionFor(trace, generated);
    if (!found?.line) return { path, line: generated.line, column: generated.column };
    const { source, line, column, name } = found;
    return { path: source?.startsWith("file:") ? fileURLToPath(source) : path, line, column, name: name ?? undefined };
  };
}

/** Extends a map that leads to `source.code`, so that it leads to the file. */
export function mapToFile(map: { toString(): string }, source: Source): string {
  const chain = source.map === undefined ? [String(map)] : [String(map), source.map];
  const whole = remapping(chain, () => null);
  const sources = whole.sources.map((url) => (url?.startsWith("file:") ? url : pathToFileURL(source.path).href));
  return JSON.stringify({ ...whole, sources });
}

/** Returns the code, with its map in a last comment. */
export function withInlineMap({ code, map }: Output): string {
  // The comment is written in two parts, or a tool that looks for such comments would find one in this file.
  return `${code}\n//# ${"sourceMappingURL"}=data:application/json;base64,${Buffer.from(map).toString("base64")}\n`;
}
