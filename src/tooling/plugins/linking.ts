// The plugins for esbuild, webpack and Next.js share this core. Each of them makes one more bundle, for threads, whose
// members are the program's task modules and closures. This file rewrites a user's file to point into that bundle, and
// writes the modules that hold the bundle together. context/task/bundle.ts has the runtime's side.

import { relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import MagicString from "magic-string";
import { isFile, locate } from "../../shared/loading/paths.js";
import { mayHandOver } from "../transform/quick-look.js";
import { locator, mapToFile, type Output, type Source } from "../transform/source.js";
import { findTaskModules, mayNameTaskModules } from "../transform/task-modules.js";
import { type Linker, type Transformed, transform } from "../transform/transform.js";
import { changedError, entryMessage, isUsers, missingMessage, QUERY, relativeUrl } from "./files.js";

/**
 * This module's default export gives a member's URL for its key. The name looks like a path, because builds often
 * declare every other import external.
 */
export const ADDRESS = "./millrace:address";

/** A member is a task module or a closure's module. */
export interface Member {
  key: string;
  path: string;
  /** This picks a closure out of the file, and is empty for a task module. */
  query: string;
}

/** A mistake is something wrong at one place in a user's file. */
export interface Mistake {
  text: string;
  file: string;
  line: number;
  column: number;
  /** The mistake is mended if one of these files comes to exist. */
  awaited?: string[];
}

/** Takes a quick look at a file's text. If this returns false, there is nothing in it to link. */
export function mayNeedLinking(path: string, text: string): boolean {
  return mayNameTaskModules(text) || (isUsers(path) && mayHandOver(text));
}

/** This is one file of a program. A dependency's task modules are linked as well, but not its closures. */
export class LinkedFile {
  readonly members: Member[] = [];
  /** These are the task modules that the file names, and that do not exist. */
  readonly missing: Mistake[] = [];
  readonly closures: Transformed | undefined;
  private readonly source: Source;
  private readonly root: string;
  private readonly namesTaskModules: boolean;

  /** `staysApart` says that a task module gets to the output by other means. */
  constructor(source: Source & { root: string }, staysApart?: (path: string) => boolean) {
    const { path, root } = source;
    this.root = root;
    this.source = this.linkTaskModules(source, staysApart);
    this.namesTaskModules = this.source !== source;
    this.closures = isUsers(path) && mayHandOver(source.code) ? transform(this.source) : undefined;
    for (const key of this.closures?.names ?? []) this.members.push({ key, path, query: `?${QUERY}=${key}` });
  }

  /** These mistakes in closures must fail the build. */
  get errors(): Mistake[] {
    return this.closures?.errors ?? [];
  }

  /** Returns the module that `query` asks for, which is a closure's or else the file's own, unless that is unchanged. */
  output(query: string): Output | undefined {
    const { closures, source } = this;
    const name = new URLSearchParams(query).get(QUERY);
    if (name === null && closures === undefined) return this.namesTaskModules ? (source as Output) : undefined;
    const output = name === null ? closures?.main(linkerFor(closures)) : closures?.module(name, linkerFor(closures));
    if (output === undefined) throw changedError(source.path);
    return output;
  }

  private linkTaskModules(source: Source, staysApart?: (path: string) => boolean): Source {
    const output = new MagicString(source.code);
    let address = "$taskModule";
    while (source.code.includes(address)) address += "_";
    for (const { node, literal, specifier, whole } of findTaskModules(source.code)) {
      const url = new URL(locate(new URL(specifier, pathToFileURL(source.path)).href));
      const path = fileURLToPath(url);
      if (!isFile(path)) {
        const { path: file, line, column } = locator(source)(literal.start);
        const awaited = [path, `${path.replace(/\.js$/, "")}.ts`];
        const text = missingMessage(specifier, relative(this.root, source.path));
        this.missing.push({ text, file, line, column, awaited });
        continue;
      }
      if (!whole || staysApart?.(path)) continue;
      const key = relativeUrl(this.root, path);
      this.members.push({ key, path, query: "" });
      output.update(node.start, node.end, `new URL(${address}(${JSON.stringify(key)}))`);
    }
    if (!output.hasChanged()) return source;
    output.append(`\n;import ${address} from "${ADDRESS}";\n`);
    const map = output.generateMap({ hires: "boundary", source: "source", includeContent: true });
    return { ...source, code: output.toString(), map: mapToFile(map, source) };
  }
}

function linkerFor({ isModule }: Transformed): Linker {
  if (!isModule) return { whereIs: (name) => `{ url: require("${ADDRESS}").default("${name}") }` };
  return {
    whereIs: (name, prefix) => `{ url: ${prefix}Address("${name}") }`,
    declarations: (prefix) => `import ${prefix}Address from "${ADDRESS}";\n`,
  };
}

/** Returns the module `ADDRESS`. `bundleUrl` is an expression for the absolute URL of the threads' bundle. */
export function addressModule(declarations: string, bundleUrl: string): string {
  return `${declarations}\nexport default function address(key) { return ${bundleUrl} + "#millrace=" + key; }\n`;
}

/** This is the module `ADDRESS` inside the threads' bundle, where it also holds what the runtime has handed over. */
export const ADDRESS_ON_THREADS = addressModule("export const thread = {};", "thread.url");

/** This stands for the package inside the threads' bundle. A thread has its own copy, and need not load another. */
export const PACKAGE_ON_THREADS = `module.exports = require("${ADDRESS}").thread.packageExports;\n`;

/**
 * Returns the entry of the threads' bundle. Each member runs when it is first asked for, so that none pays for
 * another's imports. The statements in `opening` run before any of them, and see the bundle's `url`.
 */
export function threadsEntry(members: Member[], specifierOf: (member: Member) => string, opening = ""): string {
  const rows = members.map((member) => [member.key, specifierOf(member)].map((text) => JSON.stringify(text)));
  const list = [...new Set(rows.map(([key, specifier]) => `    [${key}, () => import(${specifier})],\n`))].sort();
  return `import { thread } from "${ADDRESS}";
globalThis[Symbol.for("millrace.bundle")] = (url, packageExports) => {
  Object.assign(thread, { url, packageExports });
  ${opening}
  return new Map([\n${list.join("")}  ]);
};
`;
}

/** Returns the entries that threads must not run. Of several, one without closures may well be a library. */
export function guardedEntries(entries: string[], members: Member[]): Set<string> {
  const taskModules = new Set(members.flatMap(({ path, query }) => (query === "" ? path : [])));
  const isProgram = (entry: string): boolean => entries.length === 1 || members.some(({ path }) => path === entry);
  return new Set(entries.filter((entry) => isProgram(entry) && !taskModules.has(entry)));
}

/** Returns a guarded entry as threads get it. The rest of its code stays for the sake of its exports. */
export function refusing(code: string, path: string, root: string): string {
  return `throw new Error(${JSON.stringify(entryMessage(relative(root, path)))});${code.replace(/^#!/, "//")}`;
}
