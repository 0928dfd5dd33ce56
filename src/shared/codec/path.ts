// An error about a value names the part at fault by its path, which the encoder keeps here as it walks.

import { quote } from "../base/text.js";
import { Op } from "./format.js";

/** A step leads from a container to a child: by a key, by an index, or by a place among a map's or a set's contents. */
export type Step = string | number | { op: Op; values: unknown[]; index: number };

/** A trail is a path that outlasts the walk along it. Trails share the steps that they begin with. */
export interface Trail {
  step: Step;
  before: Trail | undefined;
}

const PATH_STEPS = 24;
const NO_STEP = -1;

export class Path {
  /** The encoder stores its step at each level of nesting. Those beyond its present level are stale. */
  readonly steps: Step[] = [];
  private start: Trail | undefined = undefined;
  /** This holds the trail that was last made for each level. */
  private trails: Trail[] = [];

  /** Lets go of the user's values, which steps may refer to. */
  clear(): void {
    const { steps } = this;
    for (let level = 0; level < steps.length && steps[level] !== NO_STEP; level++) steps[level] = NO_STEP;
    this.start = undefined;
    if (this.trails.length > 0) this.trails = [];
  }

  /** Makes the steps begin at the end of a trail. */
  resumeFrom(start: Trail | undefined): void {
    this.start = start;
  }

  trailTo(nesting: number): Trail | undefined {
    const { steps, trails } = this;
    let before = this.start;
    for (let level = 0; level < nesting; level++) {
      const step = steps[level];
      if (trails[level]?.step !== step || trails[level].before !== before) trails[level] = { step, before };
      before = trails[level];
    }
    return before;
  }

  describe(root: string, nesting: number): string {
    const steps: string[] = [];
    for (let trail = this.trailTo(nesting); trail !== undefined; trail = trail.before) steps.push(spell(trail.step));
    if (steps.length > PATH_STEPS) steps.splice(PATH_STEPS / 2, steps.length - PATH_STEPS, "…");
    return (root + steps.reverse().join("")).replace(/^\./, "");
  }
}

function spell(step: Step): string {
  if (typeof step !== "object") {
    const key = String(step);
    if (/^\d+$/.test(key)) return `[${key}]`;
    return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${quote(key)}]`;
  }
  const { op, values, index } = step;
  if (op === Op.SET) return `.values()[${index}]`;
  if (index % 2 === 0) return `.keys()[${index / 2}]`;
  const key = values[index - 1];
  return typeof key === "string" ? `.get(${quote(key)})` : `.values()[${index >> 1}]`;
}
