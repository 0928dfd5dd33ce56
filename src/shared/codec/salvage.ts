// An error must get through although a part of it cannot be sent, such as a callback deep inside the response that an
// HTTP client has put on it. So a field with such a part is rebuilt without it.
//
// The field may lead to a socket, and from there to the whole program, with the secrets of other calls. So below the
// field itself, only data is rebuilt, and no instance of a class. That is done level by level and within a budget, so
// what lies nearest to the error, such as a status and a body, comes first.

import { LimitError } from "../base/errors.js";
import { remoteKindOf } from "../base/remote.js";
import { versionOf } from "../base/version.js";
import { Brand } from "./brand.js";
import { define } from "./builders.js";
import { registeredNameOf } from "./classes.js";
import { brandOf, contentsOfMap, contentsOfSet } from "./classify.js";

/** What is kept of one such field takes at most this many bytes. */
const FIELD_BYTES = 2 ** 20;
/** The trials for one message may walk through this many bytes, beside the first trial of each field. */
const BUDGET_BYTES = 8 * FIELD_BYTES;
/** A trial that fails counts as at least this many, which bounds how many objects are rebuilt. */
const FAILURE_BYTES = BUDGET_BYTES / 1024;
/** Any other part counts as at least this many. */
const PART_BYTES = 64;

/** This stands for a value of which nothing can be sent. */
export const DROPPED: unique symbol = Symbol("dropped");

/**
 * A trial walks a value as the encoder would, but passes over errors, which can always be sent. It gives up past
 * `mostBytes`, and says what stopped it.
 */
export type Trial = (value: object, mostBytes: number) => { bytes: number; fault?: unknown };

export class Salvage {
  private readonly trial: Trial;
  private budget = BUDGET_BYTES;
  /** The parts that are kept may take this many more bytes in all, and this many more in the present field. */
  private room: number;
  private fieldRoom = 0;
  /** This has what is sent for each object that has been tried as a field, and as a part of one. */
  private readonly fields = new Map<object, unknown>();
  private readonly parts = new Map<object, unknown>();
  /** Each of these fills in the copy of one object. */
  private readonly unfilled: (() => void)[] = [];

  constructor(trial: Trial, room: number) {
    this.trial = trial;
    this.room = room;
  }

  /** Returns what to send for a field of an error: the field itself, a copy without some parts, or `DROPPED`. */
  keep(field: unknown): unknown {
    if (!isObject(field)) return isSendable(field) ? field : DROPPED;
    if (!this.fields.has(field)) {
      const outcome = this.trial(field, Number.POSITIVE_INFINITY);
      const known = this.parts.get(field) ?? DROPPED;
      this.fieldRoom = Math.min(this.room, FIELD_BYTES);
      const kept = !("fault" in outcome) ? field : known === DROPPED ? this.open(field, outcome.fault) : known;
      this.fields.set(field, kept);
      if (isData(field)) this.parts.set(field, kept);
      // The list grows while it is walked.
      for (const fill of this.unfilled) fill();
      this.unfilled.length = 0;
    }
    return this.fields.get(field);
  }

  private get isSpent(): boolean {
    return this.fieldRoom < PART_BYTES;
  }

  private part(value: unknown): unknown {
    if (!isObject(value)) {
      return isSendable(value) && this.spend(typeof value === "string" ? 2 * value.length : 0) ? value : DROPPED;
    }
    if (this.budget > 0 && !this.parts.has(value)) {
      const outcome = this.trial(value, this.fieldRoom);
      this.budget -= Math.max(outcome.bytes, "fault" in outcome ? FAILURE_BYTES : PART_BYTES);
      if (!("fault" in outcome)) this.parts.set(value, this.spend(outcome.bytes) ? value : DROPPED);
      else this.parts.set(value, isData(value) ? this.open(value, outcome.fault) : DROPPED);
    }
    return this.parts.get(value) ?? DROPPED;
  }

  /** Counts a part that can be sent, and says whether there is room for it. */
  private spend(bytes: number): boolean {
    const cost = Math.max(bytes, PART_BYTES);
    if (cost > this.fieldRoom) return false;
    this.room -= cost;
    this.fieldRoom -= cost;
    return true;
  }

  /** Returns an empty copy of a container, to be filled in its turn, and `DROPPED` for any other object. */
  private open(value: object, fault: unknown): unknown {
    // A handle looks like plain data, but its fields are the runtime's insides.
    if (versionOf(value) !== undefined || remoteKindOf(value) !== undefined || ArrayBuffer.isView(value))
      return DROPPED;
    if (this.isSpent) return DROPPED;
    const brand = Array.isArray(value) ? Brand.DATA : brandOf(value);
    // A collection that is too large is left out, since its beginning would pass for the whole.
    if (fault instanceof LimitError && (Array.isArray(value) || brand !== Brand.DATA)) return DROPPED;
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
      if (this.isSpent) return;
      try {
        const kept = this.part((original as Record<string, unknown>)[key]);
        if (kept !== DROPPED) define(copy, key, kept);
      } catch {
        // Its getter threw.
      }
    }
  }

  private fillMap(copy: Map<unknown, unknown>, contents: unknown[]): void {
    for (let index = 0; index < contents.length && !this.isSpent; index += 2) {
      const [key, value] = [this.part(contents[index]), this.part(contents[index + 1])];
      if (key !== DROPPED && value !== DROPPED) copy.set(key, value);
    }
  }

  private fillSet(copy: Set<unknown>, contents: unknown[]): void {
    for (const member of contents) if (!this.isSpent) copy.add(this.part(member));
    copy.delete(DROPPED);
  }
}

/** Says whether an object is a plain one, a collection, or an instance of a class that is registered to travel. */
function isData(value: object): boolean {
  const prototypes: unknown[] = [null, Object.prototype, Array.prototype, Map.prototype, Set.prototype];
  return prototypes.includes(Object.getPrototypeOf(value)) || registeredNameOf(value) !== undefined;
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

function isSendable(primitive: unknown): boolean {
  return typeof primitive !== "function" && typeof primitive !== "symbol";
}
