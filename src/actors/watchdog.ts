import type { FullClock } from '../transport/clock.js';

/** Calls back after a stretch without activity. Noting activity costs no timer. */
export class Watchdog {
  readonly #clock: FullClock;
  readonly #onIdle: () => void;
  #timer: unknown;
  #patience = 0;
  #lastActivity: number | undefined;

  constructor(clock: FullClock, onIdle: () => void) {
    this.#clock = clock;
    this.#onIdle = onIdle;
  }

  /** Starts the stretch anew. A `patience` of 0 stops watching. */
  watch(patience: number): void {
    if (patience === this.#patience) {
      this.touch();
      return;
    }
    this.#clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#patience = patience;
    if (patience > 0) this.#arm(patience);
  }

  touch(): void {
    if (this.#patience > 0) this.#lastActivity = this.#clock.now();
  }

  stop(): void {
    this.watch(0);
  }

  #arm(delay: number): void {
    this.#lastActivity = undefined;
    this.#timer = this.#clock.setTimeout(() => {
      const left =
        this.#lastActivity === undefined ? 0 : this.#lastActivity + this.#patience - this.#clock.now();
      if (left > 0) return this.#arm(left);
      this.#timer = undefined;
      this.#patience = 0;
      this.#onIdle();
    }, delay);
  }
}
