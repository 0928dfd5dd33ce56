// This plugin bundles task modules under Vite. Left alone, a build takes the file in `tasks(new URL("./jobs.js",
// import.meta.url))` for an asset: it copies it uncompiled and without its imports, or does not find it, since it is
// jobs.ts.

import { posix } from "node:path";
import MagicString from "magic-string";
import { Origins, PACKAGE } from "../transform/origins.js";
import { asNode, type Node, pathOf, Syntax } from "../transform/syntax.js";
import { type Emitter, emitChunk } from "./vite-chunks.js";

/** This is what we use of the `this` that Vite gives a hook. */
interface Context extends Emitter {
  environment: { mode: string; config: { consumer: "client" | "server" } };
  resolve(specifier: string, importer: string): Promise<{ id: string } | null>;
  error(message: string, offset: number): never;
}

/** A reference is a `new URL(literal, import.meta.url)` that is given to `tasks`. */
interface Reference {
  node: Node;
  literal: Node;
  specifier: string;
}

function parse(code: string): Syntax | undefined {
  try {
    return new Syntax(code);
  } catch {
    // Either the file is not JavaScript, but a page or a style sheet, or Vite will report the mistake.
    return undefined;
  }
}

function referenceIn(node: Node, code: string): Reference[] {
  const textOf = (part: Node | undefined): string => (part ? code.slice(part.start, part.end) : "");
  if (node.type !== "NewExpression" || textOf(node.callee) !== "URL") return [];
  const [literal, base] = node.arguments;
  if (textOf(base) !== "import.meta.url") return [];
  const plain = literal.type === "TemplateLiteral" && literal.expressions.length === 0;
  const specifier = literal.type === "Literal" ? literal.value : plain && literal.quasis[0].value.cooked;
  // An absolute URL, or a path from the site's root, is served by other means.
  return typeof specifier === "string" && !/^(\/|\w+:)/.test(specifier) ? [{ node, literal, specifier }] : [];
}

function findReferences(syntax: Syntax): Reference[] {
  const origins = new Origins(syntax);
  const isTasks = (callee: Node): boolean => {
    const origin = origins.ofRoot(callee);
    return (
      origin.kind === "import" && origin.source === PACKAGE && `${[...origin.path, ...pathOf(callee).path]}` === "tasks"
    );
  };
  const urls = syntax.nodes.flatMap((node) => {
    if (node.type !== "CallExpression" || node.arguments.length === 0 || !isTasks(node.callee)) return [];
    const definition = origins.fixedDefinition(syntax.variableOf(node.arguments[0]));
    const init = definition?.type === "Variable" ? definition.node.init : undefined;
    return [pathOf(init ? asNode(init) : node.arguments[0]).root];
  });
  return [...new Set(urls)].flatMap((url) => referenceIn(url, syntax.code));
}

export const taskModules = {
  name: "millrace:task-modules",
  // This runs after Vite has compiled the file, and before it looks for assets.
  async transform(this: Context, code: string, id: string): Promise<{ code: string; map: string } | undefined> {
    const { mode, config } = this.environment;
    // Under Vitest, and for a server in development, threads load the file from the disk.
    if (mode === "dev" && config.consumer === "server") return undefined;
    const syntax = code.includes(PACKAGE) && /\btasks\b/.test(code) ? parse(code) : undefined;
    const references = syntax ? findReferences(syntax) : [];
    if (references.length === 0) return undefined;

    const output = new MagicString(code);
    for (const { node, literal, specifier } of references) {
      const path = specifier.startsWith(".") ? specifier : `./${specifier}`;
      const found = await this.resolve(path, id);
      if (found === null)
        this.error(`There is no task module ${specifier} beside ${id}. Check the path.`, literal.start);
      if (mode === "dev") {
        const relative = posix.relative(posix.dirname(id.split("?")[0]), found.id);
        output.update(literal.start, literal.end, JSON.stringify(`./${relative}`));
      } else {
        output.update(node.start, node.end, `new URL(${emitChunk(this, found.id)}, import.meta.url)`);
      }
    }
    return { code: output.toString(), map: output.generateMap({ hires: "boundary" }).toString() };
  },
};
