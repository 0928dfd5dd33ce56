// These values go into shared maps and shared values. Every part of one follows from its number, so a torn one shows,
// and so does one that was freed under its reader.

import { Channel, SharedMap, SharedValue } from "millrace";

/** Each of these makes a handle for a number, and reads that back. Some hold further handles, which go with them. */
const PARCELS = [
  [(id) => new Channel(id % 5), (channel, id) => channel.capacity === id % 5],
  [(id) => new SharedValue({ id }), (value, id) => value.get().id === id],
  [(id) => SharedMap.from([[id, new SharedValue(id)]]), (map, id) => map.get(id).get() === id],
];

/** The sizes run from the allocator's smallest block to those that it does not cache. */
const lengthOf = (id) => 3 ** (id % 7);

export function contentOf(id) {
  if (id % 5 === 0) return id;
  const content = { id, copies: Array(lengthOf(id)).fill(id), text: `content ${id}`.repeat(id % 11) };
  return id % 16 === 1 ? { ...content, parcel: PARCELS[id % PARCELS.length][0](id) } : content;
}

/** Returns the number of a content, or `undefined` for none. It throws if the content is not whole. */
export function idOf(content) {
  if (content === undefined || content % 5 === 0) return content;
  const { id, copies, text, parcel } = content;
  const whole =
    copies?.length === lengthOf(id) &&
    copies.every((copy) => copy === id) &&
    text === `content ${id}`.repeat(id % 11) &&
    (id % 16 !== 1 || PARCELS[id % PARCELS.length][1](parcel, id));
  if (!whole) throw new Error(`content ${id} is torn`);
  return id;
}
