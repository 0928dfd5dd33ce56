// An example in a comment leaves out what it imports from this package, to stay short in an editor. On a page it gets
// those lines, and is then a whole program.

import ts from "typescript";

/** Gives the names that the code uses, and does not itself declare or import. */
function freeNames(code) {
  const [used, declared] = [new Set(), new Set()];
  const visit = (node) => {
    const { parent } = node;
    if (!ts.isIdentifier(node)) ts.forEachChild(node, visit);
    else if (parent.name !== node || ts.isShorthandPropertyAssignment(parent)) used.add(node.text);
    else if (!ts.isPropertyAccessExpression(parent) && !ts.isPropertyAssignment(parent)) declared.add(node.text);
  };
  visit(ts.createSourceFile("example.ts", code, ts.ScriptTarget.Latest, true));
  return [...used].filter((name) => !declared.has(name));
}

function importsFor(code, exports) {
  const names = freeNames(code).sort((a, b) => a.localeCompare(b, "en"));
  const lines = [...new Set(exports.map(({ entry }) => entry))].map((entry) => {
    const wanted = names.flatMap((name) => exports.find((item) => item.entry === entry && item.name === name) ?? []);
    const list = wanted.map(({ name, isType }) => (isType ? `type ${name}` : name)).join(", ");
    return list === "" ? "" : `import { ${list} } from "${entry}";\n`;
  });
  return lines.join("");
}

/** Adds the imports to each block of code, after the comment that names its file and its imports of other packages. */
export function withImports(example, exports) {
  return example.replace(
    /^(```[jt]s\n(?:\/\/ \S+\n)?(?:import .* from "[^.].*\n)*)([\s\S]*?)(?=^```$)/gm,
    (whole, head, rest) => {
      const imports = importsFor(whole.replace(/^.*\n/, ""), exports);
      return `${head}${imports}${imports === "" || /^(\n|import )/.test(rest) ? "" : "\n"}${rest}`;
    },
  );
}
