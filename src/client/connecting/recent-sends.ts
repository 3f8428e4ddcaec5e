import type { FullClock } from '../../support/clock.js';

/** A refusal comes within this long of its frame. */
const RECENT = 2000;
const REMEMBERED = 256;

/** The destinations of the latest sends whose receipt nobody awaits. Nothing else could tie a refusal to one of those. */
export class RecentSends {
  readonly #clock: FullClock;
  /** When the client last turned from each destination to another. A run to one destination costs no clock. */
  readonly #leftAt = new Map<unknown, number>();
  #latest: unknown;

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  note(destination: unknown): void {
    if (destination === this.#latest) return;
    if (this.#leftAt.size >= REMEMBERED) this.#leftAt.clear();
    this.#leftAt.set(this.#latest, this.#clock.now());
    this.#latest = destination;
  }

  get destinations(): string[] {
    const since = this.#clock.now() - RECENT;
    const recent = [...this.#leftAt].flatMap(([destination, at]) => (at >= since ? [destination] : []));
    return [...recent, this.#latest].filter((destination) => typeof destination === 'string');
  }
}
