// An error about a value names the part at fault by its path, which is read off the encoder's stack.

import { quote } from "../base/text.js";
import { Op } from "./format.js";

/** A frame stands for a container whose children are being written. */
export interface EncodeFrame {
  op: Op;
  keys: string[] | undefined;
  values: unknown[];
  next: number;
  parent: EncodeFrame | undefined;
}

const PATH_STEPS = 24;

/** Returns the path from `root` to the child that `innermost` is writing. */
export function pathTo(root: string, innermost: EncodeFrame | undefined): string {
  const steps: string[] = [];
  for (let frame = innermost; frame !== undefined; frame = frame.parent) steps.push(stepInto(frame));
  if (steps.length > PATH_STEPS) steps.splice(PATH_STEPS / 2, steps.length - PATH_STEPS, "…");
  return (root + steps.reverse().join("")).replace(/^\./, "");
}

function stepInto({ op, keys, values, next }: EncodeFrame): string {
  const index = next - 1;
  if (op === Op.SET) return `.values()[${index}]`;
  if (op === Op.MAP) {
    if (index % 2 === 0) return `.keys()[${index / 2}]`;
    const key = values[index - 1];
    return typeof key === "string" ? `.get(${quote(key)})` : `.values()[${index >> 1}]`;
  }
  const key = keys?.[index] ?? String(index);
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}
