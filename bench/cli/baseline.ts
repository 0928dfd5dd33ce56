// Reads the file that `--compare` names. It has been through shells and editors, and may be anything at all.

import { readFileSync } from "node:fs";
import type { Baseline, Earlier } from "../report/compare.js";
import { FORMAT_VERSION, type Range } from "../report/report.js";
import { fileProblem, quoted, UsageError } from "./usage-error.js";

/** PowerShell redirects in UTF-16. JSON starts with an ASCII character, so a zero byte shows that without a BOM. */
function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const encoding = first === 0xfe || first === 0 ? "utf-16be" : first === 0xff || second === 0 ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** This matches what `npm run` prints before a script's own output. */
const NPM_BANNER = /^(\s*> .*[\r\n])+/;

function field(value: unknown, ...path: string[]): unknown {
  return path.reduce((inner, name) => (inner as Record<string, unknown> | null | undefined)?.[name], value);
}

function parse(file: string): unknown {
  let text: string;
  try {
    text = decode(readFileSync(file));
  } catch (error) {
    throw new UsageError(`cannot be read: ${fileProblem(error)}`);
  }
  try {
    return JSON.parse(text.replace(NPM_BANNER, ""));
  } catch (error) {
    const problem = text.trim() === "" ? "empty" : `not JSON (${(error as Error).message})`;
    throw new UsageError(`is ${problem}; write one with millrace bench --json FILE`);
  }
}

function checkVersion(report: unknown): void {
  const version = field(report, "version");
  if (typeof version !== "number" || (version === FORMAT_VERSION && !Array.isArray(field(report, "results")))) {
    throw new UsageError("is not a report of millrace bench; write one with millrace bench --json FILE");
  }
  if (version === FORMAT_VERSION) return;
  const fix = version > FORMAT_VERSION ? "update millrace" : "write it again with --json";
  throw new UsageError(`has format version ${version}, and this millrace reads version ${FORMAT_VERSION}; ${fix}`);
}

function damaged(place: string, expected: string): never {
  throw new UsageError(`is damaged: ${place} is not ${expected}`);
}

function nameOf(entry: unknown, place: string): string {
  const name = field(entry, "name");
  return typeof name === "string" ? name : damaged(`${place}.name`, "a string");
}

function earlierOf(line: unknown, place: string): Earlier {
  function figure(...path: string[]): number {
    const value = field(line, "figures", ...path);
    const fits = typeof value === "number" && Number.isFinite(value) && (path[0] === "cpuNs" ? value >= 0 : value > 0);
    return fits ? value : damaged(`${place}.figures.${path.join(".")}`, "a positive number");
  }
  function range(name: string): Range {
    return { median: figure(name, "median"), min: figure(name, "min"), max: figure(name, "max") };
  }
  const threads = field(line, "work", "threads");
  const count = field(line, "figures", "runs", "0", "count");
  return {
    perSecond: range("perSecond"),
    cpuNs: figure("cpuNs"),
    cost: field(line, "figures", "cost") == null ? undefined : range("cost"),
    threads: typeof threads === "number" ? threads : undefined,
    count: typeof count === "number" ? count : undefined,
  };
}

function contendersOf(result: unknown, place: string): Map<string, Earlier> {
  const lines = field(result, "contenders");
  if (!Array.isArray(lines)) damaged(`${place}.contenders`, "a list");
  const contenders = new Map<string, Earlier>();
  for (const [index, line] of lines.entries()) {
    const linePlace = `${place}.contenders[${index}]`;
    const name = nameOf(line, linePlace);
    if (field(line, "figures") != null) contenders.set(name, earlierOf(line, linePlace));
  }
  return contenders;
}

function baselineOf(report: unknown): Baseline {
  checkVersion(report);
  const text = (...path: string[]): string => {
    const value = field(report, ...path);
    return typeof value === "string" || typeof value === "number" ? `${value}`.slice(0, 80) : "unknown";
  };
  const software = `millrace ${text("millrace")}, Node ${text("machine", "node")}`;
  const results = field(report, "results") as unknown[];
  const cold = field(report, "cold") ?? false;
  return {
    cold: typeof cold === "boolean" ? cold : damaged("cold", "true or false"),
    since: `${text("date")} (${software}; ${text("machine", "cpu")}, cores: ${text("machine", "cores")})`,
    results: new Map(
      results.map((result, i) => [nameOf(result, `results[${i}]`), contendersOf(result, `results[${i}]`)]),
    ),
  };
}

/** Reads an earlier report, and refuses it unless it is as `cold` as the run that it will be compared with. */
export function readBaseline(file: string, cold = false): Baseline {
  try {
    const baseline = baselineOf(parse(file));
    if (baseline.cold === cold) return baseline;
    throw new UsageError(
      cold
        ? "holds warm runs, which cannot be compared with cold ones; leave out --cold"
        : "holds cold runs, which cannot be compared with warm ones; add --cold",
    );
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${quoted(file)} ${error.message}`) : error;
  }
}
