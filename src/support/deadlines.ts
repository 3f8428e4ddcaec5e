import { type FullClock, lazyTimersOf } from './clock.js';
import type { Timers } from './platform-contract.js';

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
  /** Stops others from joining. Fake timers move on without `now()`, so that alone would not do. */
  closer: unknown;
}

/** Below this many waits, a timer for each costs less than sharing. */
const SHARE_FROM = 16;

/** Deadlines for many waits at once. Those that begin within a millisecond, with one timeout, share a timer. */
export class Deadlines {
  readonly #clock: FullClock;
  readonly #timers: Timers;
  #latest: DeadlineGroup | undefined;
  #size = 0;

  constructor(clock: FullClock) {
    this.#clock = clock;
    this.#timers = lazyTimersOf(clock);
  }

  add(item: Expiring, timeout: number): void {
    if (timeout === Infinity) return;
    const now = this.#clock.now();
    const latest = this.#latest;
    const group =
      latest?.timeout === timeout && now - latest.startedAt < 1 ? latest : this.#start(timeout, now);
    item.group = group;
    item.slot = group.items.push(item) - 1;
    group.left++;
    this.#size++;
  }

  remove(item: Expiring): void {
    const { group } = item;
    if (!group) return;
    item.group = group.items[item.slot] = undefined;
    this.#size--;
    if (--group.left > 0) return;
    this.#timers.clearTimeout(group.closer);
    this.#timers.clearTimeout(group.timer);
    if (group === this.#latest) this.#latest = undefined;
  }

  #start(timeout: number, startedAt: number): DeadlineGroup {
    const group: DeadlineGroup = {
      timeout,
      startedAt,
      items: [],
      left: 0,
      timer: undefined,
      closer: undefined,
    };
    const close = (): void => {
      if (group === this.#latest) this.#latest = undefined;
    };
    group.timer = this.#timers.setTimeout(() => {
      close();
      for (const item of group.items) item?.expire(timeout);
    }, timeout);
    if (this.#size < SHARE_FROM) return group;
    group.closer = this.#timers.setTimeout(close, 0);
    this.#latest = group;
    return group;
  }
}
