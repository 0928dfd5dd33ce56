// These are circular, doubly linked lists in the heap. A list is one word that points at its oldest link, and a link is
// two words inside some record. To change a list, the caller holds its lock, and commits afterwards.

import type { Heap } from "./heap.js";

const enum ListLink {
  NEXT = 0,
  PREVIOUS = 1,
}

export function append(heap: Heap, list: number, link: number): void {
  const { words } = heap;
  const first = words[list];
  // The link's own words need no undo, because nothing points at it yet.
  if (first === 0) {
    words[link + ListLink.NEXT] = words[link + ListLink.PREVIOUS] = link;
    heap.write(list, link);
    return;
  }
  const last = words[first + ListLink.PREVIOUS];
  words[link + ListLink.NEXT] = first;
  words[link + ListLink.PREVIOUS] = last;
  heap.write(last + ListLink.NEXT, link);
  heap.write(first + ListLink.PREVIOUS, link);
}

/** Puts a link at the front. Unlike `append`, it can be used on words whose old contents an undo must bring back. */
export function prepend(heap: Heap, list: number, link: number): void {
  heap.write(link + ListLink.NEXT, 0);
  heap.write(link + ListLink.PREVIOUS, 0);
  append(heap, list, link);
  heap.write(list, link);
}

export function remove(heap: Heap, list: number, link: number): void {
  const { words } = heap;
  const next = words[link + ListLink.NEXT];
  if (next === link) {
    heap.write(list, 0);
    return;
  }
  const previous = words[link + ListLink.PREVIOUS];
  heap.write(previous + ListLink.NEXT, next);
  heap.write(next + ListLink.PREVIOUS, previous);
  if (words[list] === link) heap.write(list, next);
}

/** Returns the link at the front, or 0 if the list is empty. */
export function firstLink(heap: Heap, list: number): number {
  return heap.words[list];
}

/** Returns the link after `link`, or 0 if that is the last. */
export function nextLink(heap: Heap, list: number, link: number): number {
  const next = heap.words[link + ListLink.NEXT];
  return next === heap.words[list] ? 0 : next;
}

/** Returns all the links, from the front to the back. */
export function linksOf(heap: Heap, list: number): number[] {
  const links: number[] = [];
  for (let link = heap.words[list]; link !== 0; link = nextLink(heap, list, link)) links.push(link);
  return links;
}
