/** Counts work in progress, so that closing can wait for it. */
export class PendingWork {
  count = 0;
  #waiters: (() => void)[] = [];

  enter(): void {
    this.count++;
  }

  leave(): void {
    if (--this.count > 0 || this.#waiters.length === 0) return;
    for (const wake of this.#waiters.splice(0)) wake();
  }

  async during<Value>(work: () => Promise<Value>): Promise<Value> {
    this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  async idle(): Promise<void> {
    // Wait a microtask first: the caller may be a handler, which is counted only once it returns its promise.
    await undefined;
    while (this.count > 0) await new Promise<void>((wake) => this.#waiters.push(wake));
  }
}
