// This file writes the module that a worker loads for one closure. That holds the closure, its companions and its
// imports, and nothing else of the user's file:
//
//   import { createHash } from "node:crypto";
//   function digest(text) { … }
//   export const closure_1a2b3c_0 = () => [(digests, text) => { return (() => digests.send(digest(text))); }];

import { Bundle } from "magic-string";
import { asExpression, marked } from "./mark.js";
import type { Companion } from "./needs.js";
import type { Imported } from "./origins.js";
import type { Closure, Plan } from "./plan.js";
import type { Node, Variable } from "./syntax.js";

function steps(path: string[]): string {
  return path.map((key) => `[${JSON.stringify(key)}]`).join("");
}

function importStatement(name: string, { by, source, path, declaration }: Imported, plan: Plan): string {
  if (by === "require") return `const ${name} = require(${JSON.stringify(source)})${steps(path)};\n`;
  // The source is copied as it was written, so that attributes such as `with { type: "json" }` stay.
  const from = declaration ? plan.syntax.code.slice(declaration.source.start, declaration.end) : JSON.stringify(source);
  if (path.length === 0) return `import * as ${name} from ${from};\n`;
  const [exported, ...rest] = path;
  const local = rest.length === 0 ? name : `${plan.prefix}_${name}`;
  const key = /^[\w$]+$/.test(exported) ? exported : JSON.stringify(exported);
  const statement = `import { ${key} as ${local} } from ${from};\n`;
  return rest.length === 0 ? statement : `${statement}const ${name} = ${local}${steps(rest)};\n`;
}

/** Returns the companions that reach one of `variables`, and so must be made anew for each spawn. */
function dependents(companions: Companion[], variables: Variable[]): Companion[] {
  const reached = new Set(variables);
  for (const variable of reached) {
    for (const companion of companions) if (companion.mentions.includes(variable)) reached.add(companion.variable);
  }
  return companions.filter((companion) => reached.has(companion.variable));
}

/** Returns the closure's module. Its export gives one maker for each of the runtime's variants. */
export function lift(closure: Closure, plan: Plan): Bundle {
  const { values, imports, companions } = closure.needs;
  const module = new Bundle({ separator: "" });
  const copy = (node: Node, before: string, after: string): void => {
    const content = marked(plan, node).prepend(before).append(after);
    module.addSource({ filename: "source", content });
  };
  const declare = ({ node, variable, path }: Companion): void => {
    if (node.type === "FunctionDeclaration" || node.type === "ClassDeclaration") copy(node, "", "\n");
    else copy(node, `const ${plan.nameOf(variable)} = (`, `)${steps(path)};\n`);
  };
  const list = (variables: Variable[]): string => variables.map((variable) => plan.nameOf(variable)).join(", ");
  const maker = (parameters: Variable[]): void => {
    module.append(`(${list(parameters)}) => {\n`);
    dependents(companions, parameters).forEach(declare);
    const [before, after] = asExpression(closure.node);
    copy(closure.node, `return (${before}`, `${after});\n}`);
  };

  for (const [variable, origin] of imports) module.append(importStatement(plan.nameOf(variable), origin, plan));
  const perSpawn = dependents(companions, values);
  companions.filter((companion) => !perSpawn.includes(companion)).forEach(declare);
  module.append(`export const ${closure.name} = () => [`);
  maker(values);
  if (closure.sharable.length > 0) {
    const given = [...values, ...closure.sharable].map((_, index) => `${plan.prefix}${index}`);
    const chosen = [...values.map(() => ""), ...closure.sharable.map((variable) => ` ?? ${plan.nameOf(variable)}`)];
    module.append(`, (${given.join(", ")}) => (`);
    maker([...values, ...closure.sharable]);
    module.append(`)(${given.map((name, index) => name + chosen[index]).join(", ")})`);
  }
  return module.append("];\n");
}
