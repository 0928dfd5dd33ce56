// The part of the stress test that reads, writes and walks a `SharedMap`, whose users are killed halfway through.
//
// Each actor alone writes a few numeric keys, and takes each through its versions: none, a value, another, none again.
// All update the score, and rewrite the beat. All add and delete runs of fillers, so that the table grows and shrinks
// under the other keys.

import { SharedMap } from "millrace";
import { contentOf, idOf } from "./contents.js";
import { Count, note, shared } from "./ledger.js";
import { checkScore, raiseScore, scoreOf, tryWrite } from "./writes.js";

const KEYS_PER_ACTOR = 2;
const FILLERS = 160;

const isAbsent = (version) => version % 3 === 0;

export function createTable(actors) {
  return {
    map: SharedMap.from(Object.entries({ score: scoreOf(Array(actors).fill(0)), beat: "beat" })),
    /** For each numeric key: the last version whose write has returned. */
    versions: shared(Int32Array, actors * KEYS_PER_ACTOR),
    updates: shared(Int32Array, actors),
  };
}

/** Throws unless `content` is what a key has in one of the versions from `least` to `most`. */
function checkVersion(key, content, least, most) {
  const version = idOf(content) ?? Math.ceil(least / 3) * 3;
  if (version < least || version > most || isAbsent(version) !== (content === undefined)) {
    throw new Error(`key ${key} has ${idOf(content)} in place of a version from ${least} to ${most}`);
  }
}

function writeOwn({ map, versions }, { actor, random, ledger }) {
  const key = actor * KEYS_PER_ACTOR + random(KEYS_PER_ACTOR);
  const next = versions[key] + 1;
  const write = () => (isAbsent(next) ? map.delete(key) : map.set(key, contentOf(next)));
  if (tryWrite(ledger, write)) Atomics.store(versions, key, next);
  checkVersion(key, map.get(key), versions[key], versions[key]);
}

function readAny({ map, versions, updates }, { random, ledger }) {
  const key = random(versions.length);
  const least = Atomics.load(versions, key);
  checkVersion(key, map.get(key), least, Atomics.load(versions, key) + 1);
  checkScore(() => map.get("score"), updates);
  note(ledger, Count.READS);
}

/** Does little else than look and link, so that a thread is likely to lose its core, or its life, inside of that. */
function beat({ map }, { random, ledger }) {
  for (let left = random(4000); left > 0; left--) {
    if (left % 8 === 0 && !tryWrite(ledger, () => map.set("beat", "beat"))) return;
    const found = map.get("beat");
    if (found !== "beat") throw new Error(`the beat is ${JSON.stringify(found)}`);
  }
}

function changeFillers({ map }, { random, ledger }) {
  const adding = random(2) === 0;
  for (let id = random(FILLERS); id >= 0; id--) {
    if (!adding) map.delete(`filler ${id}`);
    else if (!tryWrite(ledger, () => map.set(`filler ${id}`, contentOf(id)))) return;
  }
}

/** Walks the map, and checks each entry, and that none is missing or comes twice. Returns how many came. */
function walk({ map, versions }) {
  const before = versions.slice();
  const entries = [...map];
  const found = new Map(entries);
  if (found.size !== entries.length || !found.has("score")) {
    throw new Error(`a walk gave the keys ${entries.map(([key]) => key).sort()}`);
  }
  for (const [key, least] of before.entries())
    checkVersion(key, found.get(key), least, Atomics.load(versions, key) + 1);
  for (const [key, content] of entries) {
    if (/^filler/.test(key) && key !== `filler ${idOf(content)}`) throw new Error(`${key} has ${idOf(content)}`);
  }
  return found.size;
}

export async function useTable(table, user) {
  const { random, ledger } = user;
  const raise = () => raiseScore((fn) => table.map.update("score", fn), table.updates, user);
  for (let left = random(24); left > 0; left--) [writeOwn, readAny, raise][random(3)](table, user);
  [beat, changeFillers][random(2)](table, user);
  if (random(6) > 0) return;
  walk(table);
  note(ledger, Count.WALKS);
}

/** Checks the map when nobody writes any more. It then empties it, since a death may have leaked a reference to it. */
export function auditTable(table) {
  const { map, updates } = table;
  const walked = walk(table);
  if (walked !== map.size) throw new Error(`a walk over ${map} gave ${walked} keys`);
  checkScore(() => map.get("score"), updates);
  for (const key of map.keys()) if (!map.delete(key)) throw new Error(`key ${key} cannot be deleted`);
  if (map.size !== 0) throw new Error(`${map} is left when every key is deleted`);
}
