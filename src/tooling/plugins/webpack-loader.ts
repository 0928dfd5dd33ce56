// The plugin for webpack puts this loader after all others, so the code that it gets is JavaScript.

import { readFileSync } from "node:fs";
import { COMPILED } from "../../shared/loading/paths.js";
import { transform } from "../transform/transform.js";
import { decode } from "./files.js";
import { LinkedFile, mayNeedLinking, refusing } from "./linking.js";
import { type Loaded, type LoaderContext, loadedFrom, report, type WebpackModule } from "./loader-context.js";
import { sourceOf } from "./on-demand.js";

type Context = LoaderContext<{ refuse?: boolean }> & { _module: WebpackModule };

export default function load(this: Context, ...given: Loaded): void {
  this.async()(null, ...(link(this, ...given) ?? given));
}

function link(context: Context, ...[code, given]: Loaded): Loaded | undefined {
  const { resourcePath: path, rootContext: root, _module: module } = context;
  // Any rule may have made an asset of a script.
  if (!module.type.startsWith("javascript/")) return undefined;
  if (context.getOptions().refuse) return [refusing(code, path, root), given];
  if (!mayNeedLinking(path, code)) return undefined;

  const map = given && typeof given === "object" ? JSON.stringify(given) : given || undefined;
  const file = new LinkedFile({ path, code, root, map });
  // Unless the build is to write source maps, a compiler keeps none.
  if (map === undefined && COMPILED.test(path)) {
    file.closures?.placeProblemsAs(() => transform({ ...sourceOf(path, decode(readFileSync(path))), root }));
  }
  report(context, [...file.errors, ...file.missing]);
  if (module.buildInfo) module.buildInfo.millraceMembers = file.members;
  const output = file.output(context.resourceQuery);
  return output && loadedFrom(output);
}
