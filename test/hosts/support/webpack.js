import { cpSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "../../support/project.js";
import { project } from "./project.js";
import { node, outputOf, tool } from "./tools.js";

/** The text of a configuration for TypeScript in src/, with `rest` as its last properties. */
export function configWith(rest = "") {
  return `import HtmlPlugin from "html-webpack-plugin";
    import millrace from "millrace/webpack";
    export default {
      mode: "production",
      entry: "./src/main.ts",
      resolve: { extensions: [".ts", "..."], extensionAlias: { ".js": [".ts", ".js"] } },
      module: { rules: [{ test: /\\.ts$/, loader: "ts-loader", options: { transpileOnly: true } }] },
      performance: false,
      plugins: [millrace()],
      ${rest}
    };`;
}

const TSCONFIG = JSON.stringify({ compilerOptions: { target: "es2022", module: "preserve", sourceMap: true } });

/** A project with webpack and the loaders that `configWith` names. */
export function webpackProject(files) {
  const tools = ["webpack", "webpack-cli", "ts-loader", "typescript", "html-webpack-plugin"];
  return project({ "tsconfig.json": TSCONFIG, ...files }, { tools });
}

/** Builds a project, which must give no warning. Returns a copy of its output, far from any node_modules. */
export async function webpackBuild(cwd, ...args) {
  await outputOf([node(24), tool("webpack/bin/webpack.js"), "--fail-on-warnings", "--stats=errors-warnings", ...args], {
    cwd,
    deadline: 100_000,
  });
  const deployed = folderWith();
  cpSync(join(cwd, "dist"), deployed, { recursive: true });
  return deployed;
}
