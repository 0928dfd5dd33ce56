// These are the loops at the ends of a bare ring. Each awaits every value, as millrace's fibers do.

import { markOf, marks } from "../contenders/payloads.js";
import type { Share } from "../plan/work.js";
import type { Ring } from "./ring.js";

/** Each role gives what it adds to the checksum. A ring cannot be closed, so a receiver too is told its share. */
export const ROLES = {
  async send(ring, { first, end }) {
    for (let i = first; i < end; i++) await ring.send(markOf(i));
    return 0;
  },
  async generate(ring, { end }) {
    for (const mark of marks(end)) await ring.send(mark);
    return 0;
  },
  async receive(ring, { first, end }) {
    let sum = 0;
    for (let i = first; i < end; i++) sum = (sum + (await ring.receive())) | 0;
    return sum;
  },
} satisfies Record<string, (ring: Ring, share: Share) => Promise<number>>;

export interface Part {
  role: keyof typeof ROLES;
  share: Share;
}
