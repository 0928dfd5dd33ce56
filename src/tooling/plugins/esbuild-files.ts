// This file reads and links the files of a program for esbuild, once for all the builds that need them.

import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import type { BuildFailure, BuildOptions, OnLoadResult, PartialMessage, PluginBuild } from "esbuild";
import { textOf } from "../../shared/cache/files.js";
import { compileOptions } from "../../shared/loading/compiler.js";
import { type Source, withInlineMap } from "../transform/source.js";
import { compiledSource, decode, needsCompiling, SCRIPT } from "./files.js";
import { LinkedFile, type Member, type Mistake, mayNeedLinking } from "./linking.js";

/** These options bear on how one file is compiled. */
const FILE_OPTION = /^(absWorkingDir|tsconfig|tsconfigRaw|loader|jsx(Dev|Factory|Fragment|ImportSource)?)$/;

export function isFailure(error: unknown): error is BuildFailure {
  return Array.isArray((error as BuildFailure | undefined)?.errors);
}

async function messageOf({ text, file, line, column }: Mistake): Promise<PartialMessage> {
  const lineText = decode(await readFile(file)).split(/\r\n?|\n/)[line - 1] ?? "";
  return { text, location: { file, line, column: Buffer.byteLength(lineText.slice(0, column)), lineText } };
}

/** These rules say which files and task modules to leave alone, and what the program's own compiler would add. */
export interface Rules {
  skips?(text: string): boolean;
  staysApart?(path: string): boolean;
  /** Returns TypeScript that stands in for what a file holds. */
  precompile?(path: string, text: string): string | undefined;
}

export class ProgramFiles {
  readonly root: string;
  private readonly esbuild: PluginBuild["esbuild"];
  private readonly options: BuildOptions;
  private readonly rules: Rules;
  private readonly files = new Map<string, Promise<LinkedFile | undefined>>();

  constructor(esbuild: PluginBuild["esbuild"], options: BuildOptions, rules: Rules) {
    this.root = options.absWorkingDir ?? process.cwd();
    this.esbuild = esbuild;
    this.options = options;
    this.rules = rules;
  }

  /** These are the files that have been asked for so far. */
  get paths(): string[] {
    return [...this.files.keys()];
  }

  /** Returns what those files put into the threads' bundle. */
  async members(): Promise<Member[]> {
    return (await Promise.all(this.files.values())).flatMap((file) => file?.members ?? []);
  }

  /** Gives nothing for a file in which there is nothing to link. */
  get(path: string): Promise<LinkedFile | undefined> {
    const file = this.files.get(path) ?? this.link(path);
    this.files.set(path, file);
    return file;
  }

  /** Forgets all files, so that they are read again. */
  clear(): void {
    this.files.clear();
  }

  /** Has `build` load its scripts from here. */
  serve(build: PluginBuild): void {
    build.onLoad({ filter: SCRIPT, namespace: "file" }, ({ path, suffix }) => this.load(path, suffix));
  }

  private async load(path: string, suffix: string): Promise<OnLoadResult | undefined> {
    const file = await this.get(path);
    if (file === undefined) return this.precompiled(path);
    if (file.errors.length > 0) return { errors: await Promise.all(file.errors.map(messageOf)) };
    // A module that is missing here may be one that the user puts beside the output, so it fails no build.
    const warnings = await Promise.all(file.missing.map(messageOf));
    const output = file.output(suffix);
    const watchFiles = file.missing.flatMap(({ awaited = [] }) => awaited);
    return {
      warnings,
      watchFiles,
      ...(output ? { contents: withInlineMap(output), loader: "js" } : this.precompiled(path)),
    };
  }

  private precompiled(path: string): OnLoadResult | undefined {
    const contents = this.rules.precompile?.(path, textOf(path) ?? "");
    return contents === undefined ? undefined : { contents, loader: "default" };
  }

  private async link(path: string): Promise<LinkedFile | undefined> {
    const source = await this.read(path);
    return source && new LinkedFile({ ...source, root: this.root }, this.rules.staysApart);
  }

  private async read(path: string): Promise<Source | undefined> {
    // A file that cannot be read is one that another plugin provides, or else esbuild will report it.
    const code = await readFile(path).then(decode, () => "");
    if (!mayNeedLinking(path, code) || this.rules.skips?.(code)) return undefined;
    if (!needsCompiling(path, code) && (this.options.loader?.[extname(path)] ?? "js") === "js") return { path, code };
    const options = Object.fromEntries(Object.entries(this.options).filter(([name]) => FILE_OPTION.test(name)));
    const contents = this.rules.precompile?.(path, code);
    try {
      return compiledSource(
        path,
        await this.esbuild.build(compileOptions(path, { ...options, sourcemap: "external" }, contents)),
      );
    } catch (error) {
      // Left to the bundler, the file gives the same error again.
      if (isFailure(error)) return undefined;
      throw error;
    }
  }
}
