// Gives the signature of a declaration as the compiler wrote it, without comments, and within the width of a page.

import ts from "typescript";

const WIDTH = 100;
/** `Misplaced` is `never`, and is there only to improve the compiler's errors. */
const NOISE = /\/\*\*[\s\S]*?\*\/\s*|^(export )?(declare )?| \| Misplaced<A>|;$/g;

const oneLine = (text) => text.replace(NOISE, "").replace(/\s+/g, " ").replace(/; }/g, " }").trim();

export function signatureOf(node) {
  const source = node.getSourceFile().text;
  const between = (start, end) => oneLine(source.slice(start, end));
  if (ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node)) return headOf(node, between);
  const whole = between(node.getStart(), node.end);
  if (whole.length <= WIDTH) return whole;
  if (!ts.isFunctionLike(node)) return node.getText().replace(NOISE, "");
  const { parameters } = node;
  const lines = parameters.map((parameter) => `  ${oneLine(parameter.getText())}`).join(",\n");
  return `${between(node.getStart(), parameters.pos)}\n${lines}\n${between(parameters.end, node.end)}`;
}

/** A base that is not exported would only puzzle a reader, who finds its members on the page all the same. */
function headOf(node, between) {
  const head = between(node.getStart(), node.members.pos - 1);
  return head
    .replace(/ extends MillraceError/, " extends Error")
    .replace(/ extends (Handle|CancelScope|TaskQueue|Supervision)$/, "");
}
