// esbuild ignores `emitDecoratorMetadata`, on which injection in Nest and the like depends. So in a project that sets
// it, a file with decorators first goes through the project's own TypeScript.

import { isTypeScript } from "./paths.js";
import { configOf } from "./project.js";
import { findTool, type Tool } from "./tools.js";

/** This is what we use of TypeScript. From version 7 on it lacks these. */
interface TypeScript {
  convertCompilerOptionsFromJson?(json: object, folder: string): { options: object };
  transpileModule(text: string, options: object): { outputText: string; diagnostics: { file?: object }[] };
}

const DECORATOR = /(^|[(,{;]|\bexport)\s*@[\w$]/m;
/** TypeScript writes this for a type that it cannot tell from an interface, since another file declares it. */
const GUARDED_NAME = /typeof ([\w$]+) !== "undefined" && \1\b/g;
const NAMED_IMPORTS = /^import (?:[\w$]+, )?\{(.*)\} from (".*"|'.*');$/gm;

/** These leave modules and all newer syntax to esbuild. */
const OPTIONS = { module: "esnext", moduleResolution: "bundler", sourceMap: false, inlineSourceMap: true };

/** Returns the project's TypeScript, if the file needs it. */
export function typeScriptFor(path: string, text: string): Tool<TypeScript> | undefined {
  const isNeeded = isTypeScript(path) && DECORATOR.test(text) && configOf(path)?.options.emitDecoratorMetadata;
  return isNeeded ? findTool("typescript", [path]) : undefined;
}

/** An ES module fails to load if it imports an interface by name. So the metadata reads such names from a namespace. */
function withoutImportedTypes(code: string): string {
  const members = new Map<string, string>();
  const namespaces = [...code.matchAll(NAMED_IMPORTS)].map(([, list, source], index) => {
    for (const names of list.split(",").map((specifier) => specifier.trim().split(" as "))) {
      members.set(names[names.length - 1], `__types${index}.${names[0]}`);
    }
    return `import * as __types${index} from ${source};`;
  });
  const redirected = code.replace(GUARDED_NAME, (guarded, name: string) => members.get(name) ?? guarded);
  const used = namespaces.filter((_, index) => redirected.includes(`__types${index}.`));
  // The imports follow the others, so that no module runs out of turn, and no line moves.
  return redirected.replace(/\n(?=\/\/# sourceMappingURL=.*$)/, () => `\n${used.join("")}\n`);
}

/**
 * Returns the file with its decorators compiled, or `undefined` if esbuild can do as well by itself. The result must
 * still be read as TypeScript, which drops the imports that are left unused.
 */
export function withMetadata(path: string, text: string): string | undefined {
  const typescript = typeScriptFor(path, text)?.load();
  if (typescript?.convertCompilerOptionsFromJson === undefined) return undefined;
  const json = { ...configOf(path)?.options, ...OPTIONS, inlineSources: true, importHelpers: false };
  const { options } = typescript.convertCompilerOptionsFromJson(json, ".");
  const { outputText, diagnostics } = typescript.transpileModule(text, {
    compilerOptions: { ...options, sourceRoot: undefined, mapRoot: undefined, noEmitHelpers: false },
    fileName: path,
    reportDiagnostics: true,
  });
  // esbuild reports a mistake in the syntax.
  return diagnostics.some(({ file }) => file !== undefined) ? undefined : withoutImportedTypes(outputText);
}
