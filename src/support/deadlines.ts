import type { FullClock } from './clock.js';

/** Something that waits under a deadline. */
export interface Expiring {
  expire(timeout: number): void;
  /** Its place among the deadlines, which only they use. */
  group: DeadlineGroup | undefined;
  slot: number;
}

export interface DeadlineGroup {
  readonly timeout: number;
  readonly closesAt: number;
  readonly items: (Expiring | undefined)[];
  left: number;
  readonly timer: unknown;
}

/** A deadline may be late by this part of its timeout. */
const SLACK = 0.001;

/** Deadlines for many waits. Those that begin close together, with one timeout, share a timer. */
export class Deadlines {
  readonly #clock: FullClock;
  /** The group that new waits may join. Its timer runs on while it is empty, since the next wait is likely to come soon. */
  #open: DeadlineGroup | undefined;

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  add(item: Expiring, timeout: number): void {
    if (timeout === Infinity) return;
    // Fake timers move on without `now()`, so under them nothing is shared.
    const slack = this.#clock.isReal?.() ? timeout * SLACK : 0;
    const now = this.#clock.now();
    let group = this.#open;
    if (!slack || group?.timeout !== timeout || now > group.closesAt) {
      const items: DeadlineGroup['items'] = [];
      const timer = this.#clock.setTimeout(() => {
        for (const each of items) each?.expire(timeout);
      }, timeout + slack);
      this.stop();
      group = { timeout, closesAt: now + slack, items, left: 0, timer };
      if (slack) this.#open = group;
    }
    item.group = group;
    item.slot = group.items.push(item) - 1;
    group.left++;
  }

  remove(item: Expiring): void {
    const { group } = item;
    if (!group) return;
    item.group = group.items[item.slot] = undefined;
    if (--group.left === 0 && group !== this.#open) this.#clock.clearTimeout(group.timer);
  }

  /** Leaves no timer running that nothing waits for. */
  stop(): void {
    if (this.#open?.left === 0) this.#clock.clearTimeout(this.#open.timer);
    this.#open = undefined;
  }
}
