// A batch holds steps until all microtasks have run, and then takes them back to back. That turns many system calls
// into one: the client, for example, writes to its socket in the microtask after a publish.

export class Batch {
  private steps: (() => void)[] = [];

  /** Calls `step`, which must not throw, before the event loop goes on. */
  add(step: () => void): void {
    if (this.steps.push(step) === 1) process.nextTick(() => this.flush());
  }

  flush(): void {
    const { steps } = this;
    this.steps = [];
    for (const step of steps) step();
  }
}
