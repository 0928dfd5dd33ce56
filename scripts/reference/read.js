// Reads the built declarations with TypeDoc, and gives each export and member as plain data. These are the very
// comments that an editor shows.

import { readFileSync } from "node:fs";
import { Application, Comment, Converter, ReflectionKind } from "typedoc";
import ts from "typescript";
import { INSTANCE_NAMES } from "./pages.js";
import { signatureOf } from "./signatures.js";

/** Gives the specifier and the declarations of each entry of the package that has types. */
function entries() {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
  return Object.entries(exports)
    .map(([path, conditions]) => [`millrace${path.slice(1)}`, conditions.types ?? conditions.import?.types])
    .filter(([, file]) => file !== undefined);
}

async function convert(files) {
  const options = { entryPoints: files, tsconfig: "scripts/reference/tsconfig.json", sort: ["source-order"] };
  const app = await Application.bootstrap({ ...options, logLevel: "Warn", readme: "none", disableSources: true }, []);
  const nodes = new Map();
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
    nodes.set(reflection, context.getSymbolFromReflection(reflection)?.declarations?.[0]);
  });
  app.converter.on(Converter.EVENT_CREATE_SIGNATURE, (_context, reflection, node) => nodes.set(reflection, node));
  const project = await app.convert();
  if (app.logger.hasErrors() || app.logger.hasWarnings()) throw new Error("TypeDoc could not read the declarations");
  return { project, nodes };
}

/** Editors flow a comment's lines together, and so does this, but for code and the items of a list. */
function flowed(parts) {
  return Comment.combineDisplayParts(parts)
    .trim()
    .replace(/(?<!\n)\n(?!\n|- ) */g, " ");
}

function labelOf(owner, { name, kind, flags }) {
  if (kind === ReflectionKind.Constructor) return `new ${owner.name}`;
  const isOptions = /Options$|^Settings$/.test(owner.name);
  const instance = INSTANCE_NAMES[owner.name] ?? owner.name[0].toLowerCase() + owner.name.slice(1);
  const subject = flags.isStatic || isOptions ? owner.name : instance;
  if (name.startsWith("[")) return `${subject}[Symbol.${name.slice(1)}`;
  return /^\w+$/.test(name) ? `${subject}.${name}` : `${subject}["${name}"]`;
}

/** Gives nothing for what only the compiler or another package declares, such as the members of `Promise`. */
function describe(reflection, nodes) {
  const forms = reflection.signatures ?? [reflection.getSignature ?? reflection];
  const declarations = forms.map((form) => nodes.get(form));
  if (declarations.some((node) => node === undefined || !isOurs(node))) return undefined;
  const comment = forms[0].comment ?? reflection.comment ?? new Comment();
  return {
    name: reflection.name,
    node: declarations[0],
    signature: declarations.map(signatureOf).join("\n"),
    summary: flowed(comment.summary),
    errors: comment.getTags("@throws").map(({ content }) => flowed(content)),
    example: comment
      .getTags("@example")
      .map(({ content }) => Comment.combineDisplayParts(content).trim())
      .join("\n\n"),
  };
}

function isOurs(node) {
  return node.getSourceFile().fileName.startsWith(`${process.cwd().replaceAll("\\", "/")}/dist/`);
}

/** The members of an intersection are those that it writes out itself. */
function childrenOf({ children, type }) {
  if (type?.type !== "intersection") return children ?? [];
  return type.types.flatMap(({ declaration }) => declaration?.children ?? []);
}

function exportOf(entry, reflection, nodes) {
  const own = describe(reflection, nodes);
  const members = childrenOf(reflection).flatMap((child) => {
    const member = describe(child, nodes);
    if (member === undefined || (child.flags.isStatic && member.node.parent !== own.node)) return [];
    return { ...member, label: labelOf(reflection, child), isStatic: child.flags.isStatic };
  });
  // The constructor comes first, and what is inherited last.
  const rank = ({ name, node }) => (name === "constructor" ? 0 : node.parent === own.node ? 1 : 2);
  members.sort((a, b) => rank(a) - rank(b));
  const isType = !reflection.kindOf([ReflectionKind.Class, ReflectionKind.Function]);
  const isFunction = ts.isFunctionDeclaration(own.node);
  return { ...own, entry, label: own.name === "default" ? entry : own.name, isType, isFunction, members };
}

/** Gives the exports of every entry. */
export async function readExports() {
  const all = entries();
  const { project, nodes } = await convert(all.map(([, file]) => file));
  return all.flatMap(([entry, file]) => {
    const module = project.children.find((child) => nodes.get(child).fileName.endsWith(file.slice(1)));
    return (module?.children ?? []).map((reflection) => exportOf(entry, reflection, nodes));
  });
}
