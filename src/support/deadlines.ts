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
  readonly startedAt: number;
  readonly items: (Expiring | undefined)[];
  left: number;
  timer: unknown;
}

/** Deadlines for many waits at once. Those that begin within a millisecond, with one timeout, share a timer. */
export class Deadlines {
  readonly #clock: FullClock;
  #latest: DeadlineGroup | undefined;

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  add(item: Expiring, timeout: number): void {
    if (timeout === Number.POSITIVE_INFINITY) return;
    const now = this.#clock.now();
    const latest = this.#latest;
    const group =
      latest?.timeout === timeout && now - latest.startedAt < 1 ? latest : this.#start(timeout, now);
    item.group = group;
    item.slot = group.items.push(item) - 1;
    group.left++;
  }

  remove(item: Expiring): void {
    const { group } = item;
    if (!group) return;
    item.group = group.items[item.slot] = undefined;
    if (--group.left > 0) return;
    this.#clock.clearTimeout(group.timer);
    if (group === this.#latest) this.#latest = undefined;
  }

  #start(timeout: number, startedAt: number): DeadlineGroup {
    const group: DeadlineGroup = { timeout, startedAt, items: [], left: 0, timer: undefined };
    group.timer = this.#clock.setTimeout(() => {
      if (group === this.#latest) this.#latest = undefined;
      for (const item of group.items) item?.expire(timeout);
    }, timeout);
    this.#latest = group;
    return group;
  }
}
