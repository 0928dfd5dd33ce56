// A file as plain JavaScript, and the way back from there to what the user wrote.

import { pathToFileURL } from "node:url";
import remapping from "@jridgewell/remapping";
import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { getLineInfo } from "acorn";

/** What the transform reads. */
export interface Source {
  /** The file's absolute path. */
  path: string;
  /** JavaScript, with no types and no JSX. */
  code: string;
  /** From `code` to the file, as JSON, where the two differ. */
  map?: string;
  /** Tells this file from one with the same code, where the closures of both go into one module. */
  key?: string;
}

/** What the transform writes. The source map is JSON. */
export interface Output {
  code: string;
  map: string;
}

/** A place in the user's file. Lines count from 1, and columns from 0. */
export interface Place {
  line: number;
  column: number;
  /** The name that stands there, if a compiler has changed it. */
  name?: string;
}

/** Makes a function from offsets in `code` to places in the file. */
export function locator({ code, map }: Source): (offset: number) => Place {
  const trace = map === undefined ? undefined : new TraceMap(map);
  return (offset) => {
    const generated = getLineInfo(code, offset);
    const found = trace && originalPositionFor(trace, generated);
    return found?.line ? { line: found.line, column: found.column, name: found.name ?? undefined } : generated;
  };
}

/** Extends a map that leads to `source.code`, so that it leads to the file. */
export function mapToFile(map: { toString(): string }, source: Source): string {
  const chain = source.map === undefined ? [String(map)] : [String(map), source.map];
  const whole = remapping(chain, () => null);
  return JSON.stringify({ ...whole, sources: [pathToFileURL(source.path).href] });
}

/** The code, with its map in a last comment. */
export function withInlineMap({ code, map }: Output): string {
  // In two parts, or a tool that looks for such comments would find one in this file.
  return `${code}\n//# ${"sourceMappingURL"}=data:application/json;base64,${Buffer.from(map).toString("base64")}\n`;
}
