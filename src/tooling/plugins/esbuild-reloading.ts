// In a bundle, esbuild wraps each module that is loaded on demand in a function that runs it only once, even if it
// throws. The threads' bundle gets a wrapper of ours in place of that one, so that a later spawn runs a module that
// has failed again, and leaves alone those that have loaded.

import { type AnyNode, parse } from "acorn";

const WRAPPER_NAME = "__millraceOnce";

/** esbuild passes a module's body by itself when it minifies, and otherwise as an object's only method. */
const WRAPPER = `function ${WRAPPER_NAME}(given) {
  var body = typeof given === "function" ? given : Object.values(given)[0], started = false, result;
  return function () {
    if (started) return result;
    started = true;
    result = undefined;
    try { result = body(); } catch (error) { started = false; throw error; }
    if (result instanceof Promise) result.catch(function () { started = false; });
    return result;
  };
}
`;

/** Says whether a node is esbuild's wrapper, which may have any name. It has the form `fn && (res = fn(fn = 0))`. */
function isWrapper(node: AnyNode | null | undefined, code: string): boolean {
  if (node?.type !== "ArrowFunctionExpression" || !node.body.type.endsWith("FunctionExpression")) return false;
  const [first] = node.params;
  const text = code.slice(node.start, node.end).replace(/\s/g, "");
  return first?.type === "Identifier" && text.includes(`${first.name}&&(`) && text.includes(`(${first.name}=0))`);
}

function findWrapper(code: string): AnyNode | null | undefined {
  try {
    return parse(code, { ecmaVersion: "latest", sourceType: "module" })
      .body.flatMap((statement) => (statement.type === "VariableDeclaration" ? statement.declarations : []))
      .find(({ init }) => isWrapper(init, code))?.init;
  } catch {
    // A dependency may use syntax that only the host knows. Such a bundle works, and merely remembers its failures.
    return undefined;
  }
}

/** Returns the bundle with our wrapper. All other code keeps its line and column, so the source map still holds. */
export function withReloading(code: string): string {
  const wrapper = findWrapper(code);
  if (!wrapper) return code;
  const lines = code.slice(wrapper.start, wrapper.end).split("\n");
  const name = lines.map(({ length }, index) => (index === 0 ? WRAPPER_NAME : "").padEnd(length)).join("\n");
  const rest = code.slice(wrapper.end);
  // The comment that holds the source map must stay last.
  const end = /^\/\/# sourceMappingURL=.*\n?(?![\s\S])/m.exec(rest)?.index ?? rest.length;
  return `${code.slice(0, wrapper.start)}${name}${rest.slice(0, end)}\n${WRAPPER}${rest.slice(end)}`;
}
