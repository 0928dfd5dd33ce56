// A table is a map for things in flight, whose entries come and go by the thousand.
//
// When V8 rebuilds a long-lived `Map`, the old copy goes on pointing at the entries until the next full collection. So
// all that they hold is moved to the old generation, at a sixth of a server's time. Here it points at empty cells.

export class Table<K, V extends object> {
  private readonly cells = new Map<K, { value: V | undefined }>();

  get size(): number {
    return this.cells.size;
  }

  has(key: K): boolean {
    return this.cells.has(key);
  }

  get(key: K): V | undefined {
    return this.cells.get(key)?.value;
  }

  set(key: K, value: V): void {
    this.cells.set(key, { value });
  }

  /** Removes an entry, and returns its value. */
  take(key: K): V | undefined {
    const cell = this.cells.get(key);
    if (cell === undefined) return undefined;
    const { value } = cell;
    cell.value = undefined;
    this.cells.delete(key);
    return value;
  }

  /** Goes through the values, oldest first. */
  *values(): Generator<V> {
    for (const { value } of this.cells.values()) yield value as V;
  }
}
