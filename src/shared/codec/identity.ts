// An object that a value mentions twice must arrive as one object, so the encoder remembers each one that it has met.
//
// That is most of what a small object costs. The first few are searched one by one. The rest go in a set, which takes
// one probe for each where a map takes two, and the set becomes a map only once an object does come again.

const LINEAR_SEARCH_OBJECTS = 12;
const RETAINED_PLACES = 1024;

export class MetObjects {
  private readonly first: (object | undefined)[] = new Array(LINEAR_SEARCH_OBJECTS).fill(undefined);
  private count = 0;
  /** This holds each object's place in the stream, in the order in which they were met, until there is a map. */
  private places: number[] = [];
  private set: Set<object> | undefined = undefined;
  private map: Map<object, number> | undefined = undefined;

  /** Returns the place of an object that has been met. For any other it notes `place`, and returns -1. */
  visit(value: object, place: number): number {
    const { count, first, map } = this;
    if (count < LINEAR_SEARCH_OBJECTS) {
      for (let index = 0; index < count; index++) if (first[index] === value) return this.places[index];
      first[count] = value;
    } else if (map !== undefined) {
      const known = map.get(value);
      if (known === undefined) map.set(value, place);
      return known ?? -1;
    } else {
      this.set ??= new Set(first as object[]);
      if (this.set.add(value).size === count) return this.switchToMap(this.set).get(value) as number;
    }
    this.places[this.count++] = place;
    return -1;
  }

  clear(): void {
    for (let index = Math.min(this.count, LINEAR_SEARCH_OBJECTS); index > 0; ) this.first[--index] = undefined;
    if (this.count > RETAINED_PLACES) this.places = [];
    this.count = 0;
    this.set = this.map = undefined;
  }

  private switchToMap(set: Set<object>): Map<object, number> {
    const map = new Map<object, number>();
    for (const object of set) map.set(object, this.places[map.size]);
    this.set = undefined;
    this.map = map;
    return map;
  }
}
