import { REMEMBERED_IDS } from "./tuning.js";

/** Remembers at least the newest `REMEMBERED_IDS` ids. */
export class RecentIds {
  private newer = new Set<string>();
  private older = new Set<string>();

  get isEmpty(): boolean {
    return this.newer.size + this.older.size === 0;
  }

  has(id: string): boolean {
    return this.newer.has(id) || this.older.has(id);
  }

  add(id: string): void {
    if (this.newer.add(id).size < REMEMBERED_IDS) return;
    this.older = this.newer;
    this.newer = new Set();
  }
}
