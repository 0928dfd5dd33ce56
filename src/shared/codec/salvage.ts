// An error must get through although a part of it cannot be sent, such as a callback deep inside the response that an
// HTTP client has put on it. So a field with such a part is rebuilt without it.
//
// The field may lead to a socket, and from there to the whole program. It is therefore rebuilt from the top down, level
// by level, and within a budget. What lies nearest to the error, such as a status and a body, comes first.

import { remoteKindOf } from "../base/remote.js";
import { versionOf } from "../base/version.js";
import { Brand } from "./brand.js";
import { define } from "./builders.js";
import { registeredNameOf } from "./classes.js";
import { brandOf, contentsOfMap, contentsOfSet } from "./classify.js";

/** The trials for one message may walk through this many bytes, beside the first trial of each field. */
const BUDGET_BYTES = 32 * 2 ** 20;
/** A trial that fails counts as at least this many, which bounds how many objects are rebuilt. */
const FAILURE_BYTES = BUDGET_BYTES / 2048;
/** Any other part counts as at least this many. */
const PART_BYTES = 64;

/** This stands for a value of which nothing can be sent. */
export const DROPPED: unique symbol = Symbol("dropped");

/** A trial walks a value as the encoder would, but passes over errors, which can always be sent. */
export type Trial = (value: object) => { passed: boolean; bytes: number };

export class Salvage {
  private readonly trial: Trial;
  private budget = BUDGET_BYTES;
  /** The parts that are kept may take this many more bytes. */
  private room: number;
  /** This has what is sent for each object that has been tried. */
  private readonly results = new Map<object, unknown>();
  /** Each of these fills in the copy of one object. */
  private readonly unfilled: (() => void)[] = [];

  constructor(trial: Trial, room: number) {
    this.trial = trial;
    this.room = room;
  }

  /** Returns what to send for a field of an error: the field itself, a copy without some parts, or `DROPPED`. */
  keep(field: unknown): unknown {
    if (!isObject(field)) return isSendable(field) ? field : DROPPED;
    if (!this.results.has(field)) {
      this.results.set(field, this.trial(field).passed ? field : this.open(field));
      // The list grows while it is walked.
      for (const fill of this.unfilled) fill();
      this.unfilled.length = 0;
    }
    return this.results.get(field);
  }

  private part(value: unknown): unknown {
    if (!isObject(value)) {
      return isSendable(value) && this.spend(typeof value === "string" ? 2 * value.length : 0) ? value : DROPPED;
    }
    if (this.budget > 0 && !this.results.has(value)) {
      const { passed, bytes } = this.trial(value);
      if (passed) this.results.set(value, this.spend(bytes) ? value : DROPPED);
      else {
        this.budget -= Math.max(bytes, FAILURE_BYTES);
        this.results.set(value, this.open(value));
      }
    }
    return this.results.get(value) ?? DROPPED;
  }

  /** Counts a part that can be sent, and says whether there is room for it. */
  private spend(bytes: number): boolean {
    const cost = Math.max(bytes, PART_BYTES);
    this.budget -= cost;
    if (cost > this.room) return false;
    this.room -= cost;
    return true;
  }

  /** Returns an empty copy of a container, to be filled in its turn, and `DROPPED` for any other object. */
  private open(value: object): unknown {
    // A handle looks like plain data, but its fields are the runtime's insides.
    if (versionOf(value) !== undefined || remoteKindOf(value) !== undefined || ArrayBuffer.isView(value))
      return DROPPED;
    if (this.room <= 0) return DROPPED;
    const brand = Array.isArray(value) ? Brand.DATA : brandOf(value);
    if (brand === Brand.MAP) return this.later(new Map(), (copy) => this.fillMap(copy, contentsOfMap(value)));
    if (brand === Brand.SET) return this.later(new Set(), (copy) => this.fillSet(copy, contentsOfSet(value)));
    if (brand !== Brand.DATA) return DROPPED;
    const isRegistered = registeredNameOf(value) !== undefined;
    const empty = Array.isArray(value) ? [] : isRegistered ? Object.create(Object.getPrototypeOf(value)) : {};
    return this.later(empty, (copy) => this.fillFields(copy, value));
  }

  private later<T>(copy: T, fill: (copy: T) => void): T {
    this.unfilled.push(() => fill(copy));
    return copy;
  }

  /** An array keeps a hole in the place of an element that is dropped, so the others keep their indexes. */
  private fillFields(copy: object, original: object): void {
    for (const key of Object.keys(original)) {
      try {
        const kept = this.part((original as Record<string, unknown>)[key]);
        if (kept !== DROPPED) define(copy, key, kept);
      } catch {
        // Its getter threw.
      }
    }
  }

  private fillMap(copy: Map<unknown, unknown>, contents: unknown[]): void {
    for (let index = 0; index < contents.length; index += 2) {
      const [key, value] = [this.part(contents[index]), this.part(contents[index + 1])];
      if (key !== DROPPED && value !== DROPPED) copy.set(key, value);
    }
  }

  private fillSet(copy: Set<unknown>, contents: unknown[]): void {
    for (const member of contents) copy.add(this.part(member));
    copy.delete(DROPPED);
  }
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

function isSendable(primitive: unknown): boolean {
  return typeof primitive !== "function" && typeof primitive !== "symbol";
}
