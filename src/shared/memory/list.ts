// Circular, doubly linked lists in the heap. A list is one word that points at its oldest link, and a link is two
// words inside some record. The caller holds the list's lock, and commits.

import type { Heap } from "./heap.js";

export const enum Link {
  NEXT = 0,
  PREVIOUS = 1,
}

export function append(heap: Heap, list: number, link: number): void {
  const { words } = heap;
  const first = words[list];
  // The link's own words need no undo: nothing points at it yet.
  if (first === 0) {
    words[link + Link.NEXT] = words[link + Link.PREVIOUS] = link;
    heap.write(list, link);
    return;
  }
  const last = words[first + Link.PREVIOUS];
  words[link + Link.NEXT] = first;
  words[link + Link.PREVIOUS] = last;
  heap.write(last + Link.NEXT, link);
  heap.write(first + Link.PREVIOUS, link);
}

export function remove(heap: Heap, list: number, link: number): void {
  const { words } = heap;
  const next = words[link + Link.NEXT];
  if (next === link) {
    heap.write(list, 0);
    return;
  }
  const previous = words[link + Link.PREVIOUS];
  heap.write(previous + Link.NEXT, next);
  heap.write(next + Link.PREVIOUS, previous);
  if (words[list] === link) heap.write(list, next);
}

/** The link after `link`, or 0 if it is the newest. */
export function following(heap: Heap, list: number, link: number): number {
  const next = heap.words[link + Link.NEXT];
  return next === heap.words[list] ? 0 : next;
}

/** Oldest first. */
export function linksOf(heap: Heap, list: number): number[] {
  const links: number[] = [];
  for (let link = heap.words[list]; link !== 0; link = following(heap, list, link)) links.push(link);
  return links;
}
