import type { FullClock } from '../../support/clock.js';

/** A broker that refuses a frame is expected to do so within this many ms. */
const RECENT = 2000;
const REMEMBERED = 256;

/**
 * The destinations of recent sends whose receipt is not awaited. The client keeps no other record of such
 * sends, so it needs this one to trace an ERROR to them.
 */
export class RecentSends {
  readonly #clock: FullClock;
  readonly #sentAt = new Map<string, number>();

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  note(destination: string): void {
    if (this.#sentAt.size >= REMEMBERED) this.#sentAt.clear();
    this.#sentAt.set(destination, this.#clock.now());
  }

  get destinations(): string[] {
    const since = this.#clock.now() - RECENT;
    return [...this.#sentAt].flatMap(([destination, at]) => (at >= since ? destination : []));
  }
}
