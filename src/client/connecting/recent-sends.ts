import type { FullClock } from '../../support/clock.js';

/** A refusal comes within this long of its frame. */
const RECENT = 2000;
const REMEMBERED = 256;

/** The destinations of the latest sends whose receipt nobody awaits. Nothing else could tie a refusal to one of those. */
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
