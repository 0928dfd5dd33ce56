import { readFileSync } from "node:fs";
import { expect } from "chai";

export const MISCALLS = readFileSync(new URL("./miscalls.ts", import.meta.url), "utf8");

/** Checks what `tsc` has printed for miscalls.ts. */
export function expectMiscalls(output) {
  const messages = new Map();
  for (const report of output.split(/^(?=\S)/m)) {
    const line = Number(/^\S*miscalls\.ts\((\d+)/.exec(report)?.[1]);
    messages.set(line, `${messages.get(line) ?? ""}${report}`);
  }
  MISCALLS.split("\n").forEach((code, index) => {
    const pattern = /; \/\/ (.*)/.exec(code)?.[1];
    const message = messages.get(index + 1);
    if (pattern === undefined) expect(message, code).to.equal(undefined);
    else expect(message, code).to.match(new RegExp(pattern)).and.not.include("no properties in common");
  });
}
